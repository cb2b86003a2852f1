import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def truth():
    """Three persistent patterns and a little noise, with a corner of land."""
    rng = np.random.default_rng(0)
    lat, lon = np.arange(20.0, 68, 4), np.arange(-40.0, 24, 4)
    y, x = np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij")
    patterns = np.array([2 * np.cos(3 * x), 1.2 * np.sin(6 * y + 2 * x), 0.6 * np.sin(7 * x) * np.cos(4 * y)])
    scores = rng.standard_normal((60, 3))
    for step in range(1, 60):
        scores[step] = 0.7 * scores[step - 1] + 0.71 * scores[step]
    values = 15 + np.tensordot(scores, patterns, 1) + 0.05 * rng.standard_normal((60, *y.shape))
    axes = {"time": pd.date_range("2020-01-01", periods=60), "lat": lat, "lon": lon}
    return xr.DataArray(values, axes, name="sst", attrs={"units": "degC", "long_name": "sea temperature"})


@pytest.fixture(scope="session")
def cloudy(truth):
    clear = np.random.default_rng(1).random(truth.shape) > 0.3
    clear[:, :2, :3] = clear[17] = False
    return truth.where(clear).astype("float32")


@pytest.fixture(scope="session")
def model(cloudy):
    import sphericov

    return sphericov.fit(cloudy, lags=1)


@pytest.fixture
def command(tmp_path):
    def run(line):
        done = subprocess.run([sys.executable, "-m", "sphericov", *line.split()], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr

    return run

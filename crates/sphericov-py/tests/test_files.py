"""A file comes back whole, and several files come back as one."""

import os
import signal
import subprocess
import sys
import time

import netCDF4
import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr


@pytest.fixture
def small(cloudy):
    return cloudy[:14, :6, :8].to_dataset()


@pytest.fixture
def fill(model, command, tmp_path):
    """Writes some Datasets, has the command fill them with the model, and opens the result."""
    model.save(tmp_path / "m")

    def run(*parts, flags="", **writing):
        for number, part in enumerate(parts):
            part.to_netcdf(tmp_path / f"in{number}.nc", **writing)
        command(f"fill {' '.join(f'in{k}.nc' for k in range(len(parts)))} --model m {flags} -o out.nc")
        return xr.load_dataset(tmp_path / "out.nc")

    return run


def test_what_a_file_says_of_itself_is_kept(small, fill, tmp_path):
    small["edges"] = (("time", "side"), small.time.values[:, None] + np.array([0, 1], "m8[D]"))
    small["crs"] = ((), np.int32(0), {"grid_mapping_name": "latitude_longitude"})
    small["bits"] = (("lat", "lon"), np.ones((6, 8), "u1"), {"flag_masks": np.array([1, 2], "u1")})
    small = small.assign({f"extra {number}": ("time", np.arange(14) + number) for number in range(300)})
    small.time.attrs["bounds"], small.time.encoding["units"] = "edges", "hours since 1990-01-01"
    small.sst.attrs.update(grid_mapping="crs", ancillary_variables="bits")
    small.attrs.update(history="é" * 100_000, Conventions="CF-1.9 ACDD-1.3")
    found = fill(small, unlimited_dims=["time"])
    xr.testing.assert_equal(found[list(small)].drop_vars("sst"), small.drop_vars("sst"))
    assert found.bits.dtype == "u1" and found.sd.grid_mapping == "crs" and found.sst.ancillary_variables == "bits"
    assert small.history in found.history and "ACDD-1.3" in found.Conventions
    with netCDF4.Dataset(tmp_path / "out.nc", "a") as file:
        assert file["time"].units.startswith("hours since 1990") and file.dimensions["time"].isunlimited()
        file["sst"][14] = 1
    assert xr.load_dataset(tmp_path / "out.nc", decode_times=False).sizes["time"] == 15


def test_a_result_can_be_filled_again(small, fill):
    once = fill(small)
    twice = fill(once)
    xr.testing.assert_equal(twice.input_sd, once.sd)
    assert once.filled.any() and not twice.filled.any()


def test_sensors_tiles_days_and_units_are_joined(small, fill):
    expected = fill(small)
    is_first = xr.DataArray(np.random.default_rng(0).random(small.sst.shape) < 0.5, small.sst.coords)
    kelvin = (small.sst[5:].astype(float) + 273.15).assign_attrs(units="K")
    for parts in (
        [small.where(is_first), small.where(~is_first)],
        [small.isel(lat=rows, lon=columns) for rows in (slice(2, 6), slice(2)) for columns in (slice(3), slice(3, 8))],
        [small.isel(time=day) for day in np.random.default_rng(0).permutation(14)],
        [small.isel(time=slice(5)), kelvin],
    ):
        xr.testing.assert_allclose(fill(*parts)[["sst", "sd", "filled"]], expected[["sst", "sd", "filled"]], atol=1e-4)


def test_swaths_are_filled_on_their_own_pixels(truth, small, fill):
    passes = []
    for day in range(8):
        lat, lon = (own.values + 0.01 * day for own in xr.broadcast(small.lat, small.lon))
        places = {"time": small.time[[day]], "lat": (("scan", "pixel"), lat), "lon": (("scan", "pixel"), lon)}
        passes.append(xr.Dataset({"sst": (("time", "scan", "pixel"), small.sst.values[[day]])}, places))
    found = fill(*passes)
    np.testing.assert_array_equal(found.lat, [own.lat for own in passes])
    assert found.sst.notnull().all() and np.std((found.sst.values - truth.values[:8, :6, :8])[:, 2:]) < 0.1


def test_absent_steps_and_long_gaps(small, fill):
    blank = small.copy(deep=True)
    blank.sst[[4, 5, 9]] = np.nan
    expected = fill(blank)
    xr.testing.assert_allclose(fill(small.drop_isel(time=[4, 5, 9]), flags="--all-steps"), expected)
    is_gap = blank.sst.isnull().values
    is_long = is_gap & (np.pad(is_gap[1:], [(0, 1), (0, 0), (0, 0)]) | np.pad(is_gap[:-1], [(1, 0), (0, 0), (0, 0)]))
    np.testing.assert_array_equal(fill(blank, flags="--max-gap 1").sst, expected.sst.where(~is_long))


def test_stacked_draws_are_the_separate_ones(small, fill):
    stacked, apart = fill(small, flags="--draws 2 --stack-draws"), fill(small, flags="--draws 2")
    np.testing.assert_array_equal(stacked.draws, [apart.draw1, apart.draw2])


def test_a_mask_that_changes_and_land_that_holds_zeros(small, fill, model):
    small = small.isel(lat=slice(2, None))
    is_open = ((small.time > small.time[6]) | (small.lon > -30)).broadcast_like(small.sst).transpose(*small.sst.dims)
    found = fill(small.where(is_open).assign(water=is_open.astype("i1")), flags="--mask water")
    xr.testing.assert_equal(found.sst.notnull(), is_open)
    zeros = fill(small.where(is_open, 0).assign(water=is_open.astype("i1")), flags="--mask water")
    xr.testing.assert_equal(zeros.prediction, found.prediction)
    with pytest.warns(sphericov.SphericovWarning, match="true where"):
        contrary = sphericov.fill(small.where(is_open[0].drop_vars("time")), model=model, mask=~is_open[0].values)
    assert (contrary.filled == ~is_open[0].drop_vars("time")).all()


def test_a_table_is_written_as_time_series(small, fill, command, tmp_path):
    rows = small.to_dataframe().dropna().reset_index()
    rows.assign(station="0" + (rows.lat * 100 + rows.lon).astype(int).astype(str)).to_csv(
        tmp_path / "in.csv", index=False
    )
    command("fill in.csv --model m -o table.nc")
    found = xr.load_dataset(tmp_path / "table.nc")
    assert found.featureType in ("timeSeries", "point") and found.time.dtype.kind == "M"
    assert all(name.startswith("0") for name in found.station.values.astype(str).ravel())
    assert sphericov.fit(tmp_path / "table.nc", predictor=False).info["samples"] == 14 * (48 - 6)


def shell(folder, line, before=""):
    script = f"{before} exec {sys.executable} -m sphericov {line}"
    return subprocess.run(["bash", "-c", script], cwd=folder, capture_output=True, text=True)


def test_limits_of_the_system_lose_nothing(small, fill, tmp_path):
    days = [
        small.isel(time=[day % 14]).assign_coords(time=[pd.Timestamp("2020") + pd.Timedelta(days=day)])
        for day in range(90)
    ]
    fill(*days)
    assert shell(tmp_path, "fill in*.nc --model m -o out.nc", "ulimit -n 48;").returncode == 0
    (tmp_path / "all.csv").write_text("before\n")
    shell(tmp_path, "fill in0.nc --model m -o /dev/stdout >> all.csv")
    before, files = (tmp_path / "all.csv").read_text(), set(os.listdir(tmp_path))
    assert before.startswith("before\ntime,")
    assert shell(tmp_path, "fill in*.nc --model m -o all.csv", "ulimit -f 20;").returncode == 1
    assert (tmp_path / "all.csv").read_text() == before and set(os.listdir(tmp_path)) == files


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_leaves_no_part_of_a_file(number, cloudy, model, tmp_path):
    cloudy.to_netcdf(tmp_path / "in.nc")
    model.save(tmp_path / "m")
    line = [sys.executable, "-m", "sphericov", *"fill in.nc --model m --draws 300 -o out.csv".split()]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL) as running:
        while len(os.listdir(tmp_path)) == 2 and running.poll() is None:
            time.sleep(0.01)
        running.send_signal(number)
    assert running.returncode == 130 and set(os.listdir(tmp_path)) <= {"in.nc", "m", "out.csv"}
    assert not (tmp_path / "out.csv").exists() or len((tmp_path / "out.csv").read_text().splitlines()) > 60 * 185


def test_an_output_that_cannot_be_written_is_refused_before_the_fit(small, tmp_path):
    small.to_netcdf(tmp_path / "in.nc")
    for flags in ("-o absent/out.nc", "-o out.xyz", "-o out.fits", "--draws 2 --stack-draws -o out.csv"):
        done = shell(tmp_path, f"fill in.nc {flags}")
        assert done.returncode == 1 and "samples" not in done.stderr
    with pytest.raises(MemoryError):
        sphericov.fill(small, draws=50_000, memory="100MB")


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak as Linux gives it")
@pytest.mark.parametrize("name, limit, status", [("in.nc", 30, 1), ("in.nc", 70, 0), ("in.csv", 80, 0)])
def test_the_peak_stays_within_the_memory_limit(name, limit, status, cloudy, tmp_path):
    cloudy.to_netcdf(tmp_path / "in.nc")
    cloudy.to_dataframe().to_csv(tmp_path / "in.csv")
    script = f"""
from sphericov import _native
peak = lambda: next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
before = peak()
print(_native.command("sphericov fill {name} --threads 2 --memory {limit}MB -o out.nc".split()), peak() - before)
"""
    found, used = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
    assert int(found) == status and 1024 * int(used) < 1e6 * (limit + 20)

"""Averages, modes and spectra."""

import healpy
import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr
from eofs.xarray import Eof

BOX = (30, 58, -30, 10)


def box_mean(maps):
    inside = maps.sel(lat=slice(*BOX[:2]), lon=slice(*BOX[2:]))
    return inside.weighted(np.cos(np.radians(inside.lat))).mean(["lat", "lon"])


def ring(south, north, west, east):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def test_a_complete_grid_has_its_own_average(truth, model):
    found = sphericov.average(truth, model=model, region=BOX)
    np.testing.assert_allclose(found.prediction, box_mean(truth), rtol=1e-9)
    assert (found.sd == 0).all() and (found.time.to_numpy() == truth.time.to_numpy()).all()
    monthly = sphericov.average(truth, model=model, region=BOX, every="month")
    np.testing.assert_allclose(monthly.prediction, box_mean(truth).resample(time="MS").mean(), rtol=1e-9)
    both = sphericov.average(truth, model=model, region=BOX, over="both", anomaly=True)
    usual = box_mean(model.evaluate(like=truth)["mean"])
    assert both.prediction[0] == pytest.approx(float(box_mean(truth).mean() - usual), abs=1e-6)


def test_intervals_hold_the_means_of_a_cloudy_grid(truth, cloudy, model):
    found = sphericov.average(cloudy, model=model, region=BOX)
    assert 0.85 <= pd.Series(box_mean(truth)).between(found.lower, found.upper).mean()
    # Step 17 has no samples. In a usual one the error is about that of the noise in 21 gaps of 70 cells.
    assert found.sd.idxmax() == 17 and found.sd.median() == pytest.approx(0.05 * 21**0.5 / 70, rel=0.7)
    maps, means = sphericov.average(cloudy, model=model, over="time"), truth.mean("time")
    assert maps.prediction.isnull().equals(cloudy.isnull().all("time"))
    assert ((maps.lower <= means) & (means <= maps.upper)).where(maps.sd > 0).mean() > 0.85


def test_polygons_are_named_and_may_have_holes(truth, model, command, tmp_path):
    shapes = {"box": [ring(*BOX)], "frame": [ring(*BOX), ring(38, 50, -22, -2)]}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in shapes.items()
    ]
    found = sphericov.average(truth, model=model, polygons={"type": "FeatureCollection", "features": features})
    frame = truth.where(~((abs(truth.lat - 44) < 6) & (abs(truth.lon + 12) < 10)))
    for name, maps in ("box", truth), ("frame", frame):
        np.testing.assert_allclose(found.prediction[found.region == name], box_mean(maps), rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"region": (-30, -20, 0, 10)}, "holds none"),
        ({"region": (19, 25, -41, -31)}, "never observed"),
        ({"polygons": {"type": "Point", "coordinates": [0, 0]}}, "Point"),
        ({"polygons": {"type": "Polygon", "coordinates": [[[0, 30], [9, 40], [9, 30], [0, 45], [0, 30]]]}}, "crosses"),
    ],
)
def test_an_empty_or_bad_region_is_refused(cloudy, model, options, words):
    with pytest.raises(sphericov.SphericovError, match=words):
        sphericov.average(cloudy, model=model, **options)


def test_scattered_samples_are_averaged_across_the_date_line_under_a_transform():
    rng = np.random.default_rng(3)
    level, tilt = 0.5 * rng.normal(size=(2, 80))
    rows = pd.DataFrame({"replicate": np.repeat(np.arange(80), 15), "lat": rng.uniform(-20, 20, 1200)})
    east = rng.uniform(-1, 1, 1200)
    rows["lon"] = (30 * east) % 360 - 180
    rows["value"] = np.exp(level[rows.replicate] + tilt[rows.replicate] * east + 0.1 * rng.normal(size=1200))
    found = sphericov.average(rows, region=(-15, 15, 165, -150), transform="log")
    # The mean of exp(level + tilt·x) from x = −½ to 1, with the factor that the noise brings.
    exact = pd.Series(np.exp(level + 0.005) * (np.exp(tilt) - np.exp(-tilt / 2)) / (1.5 * tilt))
    assert exact.between(found.lower, found.upper).mean() > 0.85 and (found.sd / exact).median() < 0.05


def test_modes_within_a_box_and_their_patterns_agree_with_eofs(truth):
    inside = truth.sel(lat=slice(*BOX[:2]), lon=slice(*BOX[2:]))
    root = np.sqrt(np.cos(np.radians(inside.lat)))
    peer, model = Eof(inside, weights=root.values[:, None]), sphericov.fit(truth, lags=1)
    found = model.modes(truth, count=2, within=BOX, patterns=True)
    assert found.mode1.notnull().sum() == inside[0].size
    for k, theirs in enumerate(peer.eofsAsCovariance(neofs=2), 1):
        ours = found[f"pattern{k}"].sel(lat=inside.lat, lon=inside.lon)
        assert abs(xr.corr(ours, theirs)) > 0.99 and ours.std() / theirs.std() == pytest.approx(1, abs=0.15)
        assert (found[f"pattern{k}_lower"] < found[f"pattern{k}_upper"]).sum() == inside[0].size
    table = model.modes(count=4, within=BOX)
    assert table.real[0] == 1 and (table.eigenvalue_lower < table.eigenvalue).all()
    assert found.mode1.attrs["eigenvalue"] == pytest.approx(table.eigenvalue[0])


def test_varimax_keeps_the_variance_and_raises_its_criterion(truth, model):
    def loadings(**options):
        found = model.modes(truth, count=3, patterns=True, **options)
        return xr.concat([found[f"pattern{k}"] for k in (1, 2, 3)], "mode")

    def criterion(own):
        squares = own**2 / (own**2).sum("mode")
        return squares.weighted(np.cos(np.radians(truth.lat))).var(["lat", "lon"]).sum()

    plain, rotated = loadings(), loadings(rotate="varimax")
    np.testing.assert_allclose((plain**2).sum("mode"), (rotated**2).sum("mode"), rtol=1e-6)
    assert criterion(rotated) > criterion(plain)


def test_the_spectrum_of_an_autoregression_has_its_closed_form():
    rng, scores = np.random.default_rng(4), np.zeros(1500)
    for step in range(1, 1500):
        scores[step] = 0.6 * scores[step - 1] + rng.normal()
    height = rng.uniform(-1, 1, 15000)
    rows = pd.DataFrame({"time": np.repeat(np.arange(1500), 10), "lat": np.degrees(np.arcsin(height))})
    rows = rows.assign(lon=rng.uniform(0, 360, 15000), value=scores[rows.time] * height + 0.1 * rng.normal(size=15000))
    found = sphericov.fit(rows, lags=1, predictor=False).spectrum(count=1)
    exact = 2 / 3 / (1.36 - 1.2 * np.cos(2 * np.pi * found.frequency))
    np.testing.assert_allclose(found[["total", "mode1"]], np.c_[exact, 4 * np.pi * exact], rtol=0.2)


def test_the_angular_spectrum_is_that_of_healpy_for_the_same_covariance():
    model = sphericov.fit(sphericov.simulate(), estimator="paper", predictor=False)
    lon, lat = healpy.pix2ang(32, np.arange(12 * 32**2), lonlat=True)
    table = model.modes(count=60, domain="sphere")
    maps = model.modes(pd.DataFrame({"lat": lat, "lon": lon}), count=len(table), domain="sphere")
    each = [value * healpy.anafast(maps[f"mode{k}"].to_numpy(), lmax=40) for k, value in enumerate(table.eigenvalue, 1)]
    np.testing.assert_allclose(model.spectrum(degrees=5).power, sum(each)[:6], rtol=0.02)

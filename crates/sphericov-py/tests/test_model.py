import doctest
import inspect
import os
import pickle
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr
from eofs.standard import Eof

GIVEN = {"operator": "matern:nu=2.5,scale=0.4", "penalty": 0.1, "mean_penalty": 0.1, "predictor": False}
POINTS = pd.DataFrame(
    {"lat": [30.0, 41.5], "lon": [-20.0, 3.0], "time": pd.to_datetime(["2020-01-05"] * 2)}, ["a", "b"]
)


@pytest.mark.parametrize("module", ["", "._fill", "._functions", "._model", "._operator"])
def test_examples_run(module):
    outcome = doctest.testmod(__import__("importlib").import_module("sphericov" + module))
    assert outcome.attempted and not outcome.failed


def test_results_and_models_are_the_commands(cloudy, model, command, tmp_path):
    cloudy.to_netcdf(tmp_path / "in.nc")
    POINTS.to_csv(tmp_path / "at.csv", index=False)
    model.save(tmp_path / "python.model")
    command("fit in.nc --lags 1 -o command.model")
    command("predict python.model --given in.nc --at at.csv -o out.csv")
    expected = pd.read_csv(tmp_path / "out.csv").iloc[:, 3:]
    for own in (model, sphericov.load(tmp_path / "command.model"), pickle.loads(pickle.dumps(model))):
        found = own.predict(cloudy, POINTS)
        assert list(found.index) == ["a", "b"]
        np.testing.assert_allclose(found[list(expected)], expected, rtol=1e-6)


def test_any_shape_of_the_same_samples_gives_the_same_fit(cloudy):
    stations = cloudy.stack(station=["lat", "lon"])
    curvilinear = cloudy.rename(lat="y", lon="x")
    lat, lon = xr.broadcast(curvilinear.y, curvilinear.x)
    shapes = [
        cloudy.transpose("lon", "time", "lat").rename(lat="latitude", lon="longitude").to_dataset(),
        curvilinear.assign_coords(nav_lat=lat.variable, nav_lon=lon.variable).drop_vars(["x", "y"]),
        stations,
        cloudy.convert_calendar("all_leap"),
        cloudy.chunk(time=7),
        cloudy.to_series(),
        cloudy.to_dataframe().reset_index().sample(frac=1, random_state=0),
    ]
    # Chunks are fitted by passes, which agree within the solver's tolerance.
    tight = {**GIVEN, "tolerance": 1e-6}
    expected = sphericov.fit(cloudy, **tight).evaluate(POINTS)
    for shape in shapes:
        pd.testing.assert_frame_equal(sphericov.fit(shape, **tight).evaluate(POINTS), expected, rtol=1e-6)


def test_unaligned_arrays_are_read_as_they_are(cloudy):
    table = sphericov.simulate()
    packed = np.zeros(len(table), [("flag", "u1")] + [(name, "f8") for name in table])
    for name in table:
        packed[name] = table[name]
    columns = pd.DataFrame({name: packed[name] for name in table}, copy=False)
    shifted = np.frombuffer(b"\0" + cloudy.values.astype(float).tobytes(), offset=1).reshape(cloudy.shape)
    assert not columns.lat.to_numpy().flags.aligned and not shifted.flags.aligned
    for unaligned, aligned in [(columns, table), (cloudy.copy(data=shifted), cloudy.astype(float))]:
        found, expected = (sphericov.fit(own, **GIVEN).evaluate(POINTS[["lat", "lon"]]) for own in (unaligned, aligned))
        pd.testing.assert_frame_equal(found, expected)


def test_labelled_targets_come_back_on_their_coordinates(cloudy, model):
    at = cloudy.isel(time=[3, 17]).transpose("lon", "time", "lat")
    found = model.predict(cloudy, at)
    assert found.prediction.dims == at.dims and found.sd.attrs["units"] == "degC"
    xr.testing.assert_equal(found.time, at.time)
    one = pd.DataFrame({"lat": [at.lat.values[4]], "lon": [at.lon.values[5]], "time": [at.time.values[1]]})
    assert found.prediction[5, 1, 4] == pytest.approx(model.predict(cloudy, one).prediction[0])
    assert model.evaluate(at)["mean"].dims == ("lon", "lat")
    assert model.predict(cloudy, grid="latlon:10", region="data", field="2020-01-18").sizes["time"] == 1
    xr.testing.assert_equal(model.scores(cloudy.drop_isel(time=17)).time, cloudy.time.drop_isel(time=17))


def test_bootstrap_intervals_are_as_wide_as_sampling_theory_says():
    """An eigenvalue of n independent Gaussian fields has a relative standard error of at least √(2/n)."""
    samples = sphericov.simulate(200, 30)
    model = sphericov.fit(samples, **{**GIVEN, "operator": "matern:nu=2.5,scale=1", "tolerance": 0.1})
    found = model.bootstrap(samples, resamples=100, count=1).iloc[0]
    assert found.eigenvalue_lower < found.eigenvalue < found.eigenvalue_upper
    width = (found.eigenvalue_upper - found.eigenvalue_lower) / found.eigenvalue
    assert 0.8 < width / (2 * 1.96 * np.sqrt(2 / 200)) < 1.4


def test_modes_match_eofs_with_area_weights(truth):
    weights = np.sqrt(np.cos(np.radians(truth.lat.values)))[:, None]
    peer = Eof(truth.values, weights=weights, ddof=0)
    model = sphericov.fit(truth, predictor=False)
    modes = model.modes(truth, count=3)
    for number, expected in enumerate(peer.eofs(neofs=3), 1):
        found = modes[f"mode{number}"].values * weights
        assert abs((found * expected).sum()) / np.linalg.norm(found) > 0.99
    np.testing.assert_allclose(model.modes(count=3).variance_explained, peer.varianceFraction(3), atol=0.03)


def test_the_estimator_can_be_named():
    samples = sphericov.simulate(30, 10)
    found = [sphericov.fit(samples, estimator=name, predictor=False).info for name in ("paper", "automatic")]
    assert [info["estimator"] for info in found] == ["paper", "shrunk"]


def test_an_operator_from_a_function_is_the_built_in_one():
    samples = sphericov.simulate()
    own = sphericov.fit(samples, **{**GIVEN, "operator": lambda degree: (1 + degree * (degree + 1)) ** 1.5})
    built_in = sphericov.fit(samples, **{**GIVEN, "operator": "sobolev:p=3"})
    pd.testing.assert_frame_equal(own.evaluate(POINTS), built_in.evaluate(POINTS), rtol=1e-4)


def test_errors_and_warnings_are_pythons_and_name_keywords(cloudy):
    with pytest.raises(FileNotFoundError):
        sphericov.fit("absent.csv")
    with pytest.raises(ValueError, match="mean_penalty=") as error:
        sphericov.fit(cloudy, mean_penalty=-1)
    assert "--" not in str(error.value)
    with pytest.raises(ValueError, match="level="):
        sphericov.fit(cloudy.expand_dims(depth=[0, 10]))
    with pytest.raises(MemoryError):
        sphericov.fit(cloudy, memory="100kB")
    with pytest.raises(TypeError, match="lag"):
        sphericov.fit(cloudy, lag=1)
    samples = sphericov.simulate()
    with pytest.warns(sphericov.SphericovWarning, match="-999"):
        sphericov.fit(samples.assign(value=samples.value.where(samples.index > 3, -999)), **GIVEN)


def test_a_signal_stops_a_fit_while_other_threads_run():
    samples = sphericov.simulate(4000, 50)
    finished = []
    # A background job starts with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        finished.append(sphericov.fit(samples))
        time.sleep(5)
    assert not finished


def test_keywords_are_in_the_signatures_and_errors_have_types(cloudy):
    assert {"lags", "grid", "like", "at", "max_gap", "threads"} <= set(inspect.signature(sphericov.fill).parameters)
    assert "lags" not in inspect.signature(sphericov.Model.evaluate).parameters
    with pytest.raises(sphericov.OptionError, match='transform=.*"sqrt"'):
        sphericov.fit(cloudy, transform="root")
    with pytest.raises(sphericov.OptionError, match="harmonics= needs deseasonalize="):
        sphericov.fit(cloudy, harmonics=2)
    with pytest.raises(sphericov.DataError, match=r'where=\{"run": 3\}.*pool="run"'):
        sphericov.fit(cloudy.expand_dims(run=[3, 4]))
    with pytest.raises(sphericov.FitError):
        sphericov.fit(sphericov.simulate(20, 1), **GIVEN)


def test_predictions_and_scores_keep_the_times_that_they_were_given(cloudy, model):
    at = xr.Dataset(coords={"time": [pd.Timestamp("2020-03-01")], "lat": cloudy.lat, "lon": cloudy.lon})
    xr.testing.assert_equal(model.predict(cloudy, at).time, at.time)
    noons = cloudy.assign_coords(time=cloudy.time + np.timedelta64(12, "h"))
    xr.testing.assert_equal(model.scores(noons).time, noons.time.drop_isel(time=17))
    small = cloudy[:20, :6, :6]
    days = np.sort(np.random.default_rng(0).uniform(0, 30, 20))
    uneven = small.assign_coords(time=pd.Timestamp("2020") + pd.to_timedelta(days, "D").round("s"))
    own = sphericov.fit(uneven, lags=1)
    filled = sphericov.fill(uneven, model=own).prediction
    xr.testing.assert_allclose(own.predict(uneven, uneven).prediction.where(filled.notnull()), filled, rtol=1e-5)
    julian = small.assign_coords(time=xr.date_range("1400-02-20", periods=20, calendar="standard", use_cftime=True))
    found = sphericov.fit(julian).predict(julian, grid="latlon:10", region="data")
    assert list(found.time.values) == list(julian.time.drop_isel(time=17).values)


def test_a_valid_range_is_read_as_it_was_stored(cloudy, model, tmp_path):
    small = cloudy[:12, :6, :6].assign_attrs(valid_range=np.array([0, -2], "i2"))
    small.encoding = {"dtype": "i2", "_Unsigned": "true", "scale_factor": 4e-4, "_FillValue": np.int16(-1)}
    small.to_netcdf(tmp_path / "in.nc")
    given = xr.load_dataarray(tmp_path / "in.nc")
    xr.testing.assert_equal(sphericov.fill(given, model=model).sst.where(given.notnull()), given)
    with pytest.warns(sphericov.SphericovWarning, match="valid range"):
        sphericov.fit((small - 14).assign_attrs(valid_range=[0.0, 9.0]), **GIVEN)

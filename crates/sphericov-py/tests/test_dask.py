"""On a cluster of two processes, and on the default scheduler, results are those of one machine."""

import os
import queue
import signal
import threading
import time

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr
from distributed import Client, LocalCluster
from sphericov import _distributed, _passes

GIVEN = {"operator": "matern:nu=2.5,scale=1", "penalty": 0.01, "mean_penalty": 0.001, "predictor": False}
TIGHT = {**GIVEN, "lags": 2, "tolerance": 1e-3}


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **settings) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def passes(monkeypatch):
    """The bytes that go out and come back in each pass."""
    seen, original = [], _passes.Partitions.sum

    def counted(self, question):
        sums = original(self, question)
        seen.append((question.packed_size(), sums.packed_size()))
        return sums

    monkeypatch.setattr(_passes.Partitions, "sum", counted)
    return seen


@pytest.fixture(scope="module")
def table():
    """Scattered samples of a drifting series with a gap, in no order."""
    rows = sphericov.simulate(300, (15, 45), ar=0.7, drift=10, seed=1)
    rows = rows[(rows.time < 100) | (rows.time > 103)]
    return rows.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def whole(table):
    return sphericov.fit(table, **TIGHT)


def moments(model, places):
    pairs = pd.DataFrame(np.hstack([places, places[::-1]]), columns=["lat1", "lon1", "lat2", "lon2"])
    at = model.evaluate(pd.DataFrame(places, columns=["lat", "lon"]))
    lags = [model.covariance(pairs, lag).covariance for lag in range(len(model.info["lags"]))]
    return [at["mean"], at["variance"], *lags]


def assert_same(found, expected, tolerance, box=([-80, -180], [80, 180])):
    places = np.random.default_rng(0).uniform(*box, (500, 2))
    for own, other in zip(moments(found, places), moments(expected, places), strict=True):
        assert np.linalg.norm(own - other) <= tolerance * np.linalg.norm(other)
    assert [found.info[key] for key in ("samples", "fields")] == [expected.info[key] for key in ("samples", "fields")]


def in_parts(*parts):
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0].iloc[:0], verify_meta=False)


def test_a_table_in_any_order_with_empty_parts_and_repeats(client, table, whole, passes):
    blank = table.iloc[:7].assign(value=np.nan)
    parts = in_parts(table.iloc[:0], table.iloc[:4000], blank, table.iloc[4000:4001], table.iloc[:0], table.iloc[3990:])
    assert_same(sphericov.fit(parts, client=client, **TIGHT), whole, 1e-3)
    assert len(passes) > 20


def test_the_default_scheduler_and_many_small_partitions(table, whole, passes):
    found = sphericov.fit(dd.from_pandas(table, npartitions=5), **TIGHT, memory="400MB", threads=12)
    assert_same(found, whole, 1e-3)
    assert passes


def test_files_that_split_fields_and_differ_in_units(client, table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dated = table.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(table.time, "D"), value=table.value + 288)
    dated.iloc[:5000].rename(columns={"value": "temp (K)"}).to_csv("a.csv", index=False)
    dated.iloc[5000:].eval("value = value - 273.15").rename(columns={"value": "temp (degC)"}).to_csv(
        "b.csv", index=False
    )
    files = ["a.csv", "b.csv"]
    assert_same(sphericov.fit(files, client=client, **TIGHT), sphericov.fit(files, **TIGHT), 1e-3)


@pytest.mark.parametrize("chunks", [{"time": (17, 1, 30, 12)}, {"lat": 5, "lon": 7}])
def test_a_chunked_grid(client, cloudy, chunks, passes):
    found = sphericov.fit(cloudy.chunk(chunks), client=client, **TIGHT)
    assert_same(found, sphericov.fit(cloudy, **TIGHT), 1e-3, ([20, -40], [64, 20]))
    assert passes


def test_replicates_without_a_coordinate_stay_apart(client, cloudy):
    members = cloudy.rename(time="member").drop_vars("member")
    found = sphericov.fit(members.chunk(member=(29, 1, 30)), client=client, **GIVEN)
    assert_same(found, sphericov.fit(members, **GIVEN), 1e-2, ([20, -40], [64, 20]))


def test_irregular_stamps_and_profiles_across_parts(client, table):
    seconds = 86_400 * table.time + np.random.default_rng(0).integers(0, 86_400, len(table))
    casts = table.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(seconds, "s"))
    levels = [casts.assign(depth=depth, value=casts.value + depth) for depth in (0.0, 10.0)]
    found = sphericov.fit(in_parts(*levels), client=client, level=4, **TIGHT)
    assert_same(found, sphericov.fit(pd.concat(levels), level=4, **TIGHT), 1e-3)


def refusal(data, **options):
    with pytest.raises((ValueError, OSError)) as caught:
        sphericov.fit(data, **GIVEN, **options)
    return type(caught.value), str(caught.value)


def test_bad_input_is_reported_as_on_one_machine(client, table, cloudy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bad = table.copy()
    bad.loc[[6123, 8000], "lat"] = 1234.5
    assert refusal(dd.from_pandas(bad, npartitions=4), client=client) == refusal(bad)
    assert "row 6123" in refusal(bad)[1]
    table.to_csv("good.csv", index=False)
    bad.to_csv("bad.csv", index=False)
    for files in (["good.csv", "bad.csv"], ["good.csv", "absent.csv"]):
        assert refusal(files, client=client) == refusal(files)
    huge = cloudy.astype(float).where(cloudy.time != cloudy.time[40], 1e200)
    assert refusal(huge.chunk(time=9), client=client) == refusal(huge)
    elements = [table.assign(element=name) for name in ("TMAX", "TMIN")]
    assert refusal(in_parts(*elements), client=client) == refusal(pd.concat(elements))
    assert refusal(in_parts(table.iloc[:0]), client=client) == refusal(table.iloc[:0])


def test_a_part_that_could_be_in_radians_is_judged_with_the_rest(client, table, whole):
    near = table.iloc[:40].assign(lat=np.linspace(0.01, 0.9, 40), lon=0.3)
    assert "radians" in refusal(near)[1] and refusal(in_parts(near[:20], near[20:]), client=client) == refusal(near)
    assert sphericov.fit(in_parts(near, table), client=client, **GIVEN).info["samples"] == len(table) + 40


def test_a_worker_that_dies_in_the_middle_changes_nothing(client, table, monkeypatch):
    parts = dd.from_pandas(table, npartitions=6)
    expected = sphericov.fit(parts, client=client, **TIGHT)
    original, calls, before = _passes.Partitions.sum, [], client.run(os.getpid)

    def fatal(self, question):
        calls.append(question)
        if len(calls) == 25:
            os.kill(before[client.who_has(self.handles[:1])[self.handles[0].key][0]], signal.SIGKILL)
        return original(self, question)

    monkeypatch.setattr(_passes.Partitions, "sum", fatal)
    assert_same(sphericov.fit(parts, client=client, **TIGHT), expected, 1e-12)
    while len(client.nthreads()) < 2:
        time.sleep(0.1)
    assert len(calls) > 25 and len(set(before.values()) - set(client.run(os.getpid).values())) == 1


def test_what_moves_does_not_grow_with_the_samples(client, passes):
    largest = []
    for fields in (1000, 4000):
        passes.clear()
        sphericov.fit(sphericov.simulate(fields, 40), client=client, **{**GIVEN, "operator": "matern:nu=2.5,scale=2"})
        largest.append(np.max(passes, axis=0))
    assert largest[1][1] < 1.05 * largest[0][1] and largest[1][0] < 2.5 * largest[0][0]


def test_a_fill_with_a_client_is_lazy_and_leaves_no_seam(client, cloudy, tmp_path):
    expected = sphericov.fill(cloudy)
    lazy = sphericov.fill(cloudy.chunk(time=(17, 1, 30, 12), lat=6), client=client)
    assert dict(lazy.sd.chunksizes) == {"time": (17, 1, 30, 12), "lat": (6, 6), "lon": (16,)}
    xr.testing.assert_allclose(client.compute(lazy).result(), expected, rtol=1e-4)
    paths = [tmp_path / "a.nc", tmp_path / "b.nc"]
    cloudy[:30].to_netcdf(paths[0])
    cloudy[30:].to_netcdf(paths[1])
    with client.as_current():
        sphericov.fill(paths, client=client).to_zarr(tmp_path / "out.zarr", consolidated=False)
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "out.zarr", consolidated=False).load(), expected, rtol=1e-4)


def test_a_record_too_long_for_one_worker_fills_well_with_no_options(passes):
    """Four years of days with a seasonal cycle, and a fixed pattern too fine for any spline."""
    rng = np.random.default_rng(2)
    lat, lon, days = np.arange(20.0, 50, 1.5), np.arange(-40.0, 0, 1.6), np.arange(1460)
    y, x = np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij")
    patterns = np.array([np.cos(5 * x), np.sin(9 * y + 2 * x), np.sin(9 * x) * np.cos(7 * y), 3 * y])
    scores = rng.standard_normal((len(days), 4))
    scores[:, 3] = np.cos(2 * np.pi * days / 365.25)
    values = 15 + rng.standard_normal(y.shape) + np.tensordot(scores, patterns, 1)
    axes = {"time": pd.date_range("2020-01-01", periods=len(days)), "lat": lat, "lon": lon}
    truth = xr.DataArray(values + 0.1 * rng.standard_normal(values.shape), axes, name="sst")
    cloudy = truth.where(rng.random(truth.shape) > 0.3).chunk(time=100)
    found = sphericov.fill(cloudy, memory="120MB").isel(time=slice(650, 750)).compute()
    errors = (found.sst - truth).where(found.filled)
    assert passes and errors.std() < 0.11
    assert 0.93 < (abs(errors) < 1.96 * found.sd_observed).sum() / found.filled.sum() < 0.97


def test_a_logarithm_allows_for_a_zero_outside_the_subsample(passes):
    rows = sphericov.simulate(6000, 40, ar=0.5)
    rows["value"] = np.exp(rows.value).where(rows.index < len(rows) - 1, 0)
    found = sphericov.fit(dd.from_pandas(rows, npartitions=4), **GIVEN, transform="log", tolerance=0.1, memory="60MB")
    assert passes and found.info["samples"] == len(rows)


def test_files_in_other_units_are_converted_on_the_workers(client, cloudy, model, tmp_path):
    paths = [tmp_path / "a.nc", tmp_path / "b.nc"]
    cloudy[:30].to_netcdf(paths[0])
    (cloudy[33:] + 273.15).assign_attrs(units="K").to_netcdf(paths[1])
    lazy = sphericov.fill(paths, client=client, model=model, all_steps=True)
    assert lazy.sst.chunks and lazy.sizes["time"] == 60
    expected = sphericov.fill(paths, model=model, all_steps=True)
    xr.testing.assert_allclose(client.compute(lazy).result(), expected, atol=1e-4)


def test_the_order_of_dates_is_judged_from_all_the_parts(table):
    days = (pd.Timestamp("2020-01-01") + pd.to_timedelta(table.time, "D")).sort_values()
    dated = table.assign(time=days.dt.strftime("%d/%m/%Y")).loc[days.index].reset_index(drop=True)
    assert_same(sphericov.fit(in_parts(dated[:100], dated[100:]), **TIGHT), sphericov.fit(dated, **TIGHT), 1e-3)


def test_a_signal_stops_the_task_that_is_fitting(monkeypatch):
    ends, original = queue.Queue(), _distributed._step

    def interrupted(*arguments):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            ends.put(original(*arguments))
        except InterruptedError as error:
            ends.put(error)

    monkeypatch.setattr(_distributed, "_step", interrupted)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        sphericov.fit(dd.from_pandas(sphericov.simulate(2000, 50), npartitions=2))
    assert isinstance(ends.get(), InterruptedError)

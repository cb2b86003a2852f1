"""The clocks, stations, marks, units and layouts of real records are read as they were meant."""

import io
import lzma
import subprocess
import sys
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr

QUICK = {"operator": "matern:nu=2.5,scale=0.4", "penalty": 0.1, "mean_penalty": 0.1, "predictor": False}
PLACES = pd.DataFrame(
    {"station": list("ABCDEF"), "lat": [31.0, 35, 39, 44, 52, 57], "lon": [-30.0, 5, -12, 14, -25, -3]}
)


def network(times, seed=0):
    """Six stations at every time, with values that are smooth in both."""
    rows = PLACES.merge(pd.DataFrame({"time": times, "step": range(len(times))}), how="cross")
    noise = 0.05 * np.random.default_rng(seed).standard_normal(len(rows))
    return rows.assign(value=(15 + np.sin(rows.lon / 20 + rows.pop("step") / 3) + noise).round(3))


@pytest.fixture
def convert(tmp_path):
    """The samples that the command reads from a table or a Dataset, and what it says."""

    def run(data, *flags):
        path = tmp_path / ("in.nc" if isinstance(data, xr.Dataset) else "in.csv")
        data.to_netcdf(path) if isinstance(data, xr.Dataset) else data.to_csv(path, index=False)
        line = [sys.executable, "-m", "sphericov", "convert", path, *flags]
        done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path)
        return (pd.read_csv(io.StringIO(done.stdout)) if done.stdout else None), done.stderr

    return run


def years(days):
    return pd.DatetimeIndex(
        [pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day) for year in (2019, 2020) for day in days]
    )


MONTHS = pd.date_range("2019-06", periods=12, freq="MS")
CLOCKS = {
    "8 days of the year": years(range(0, 365, 8)),
    "16 days of the year": years(range(8, 365, 16)),
    "10 days of the month": pd.DatetimeIndex([month.replace(day=day) for month in MONTHS for day in (1, 11, 21)]),
    "15 days of the month": pd.DatetimeIndex(
        [own for m in MONTHS for own in (m.replace(day=15), m + pd.offsets.MonthEnd())]
    ),
    "day": pd.date_range("2020-03-10", periods=40, tz="Europe/London"),
    "6 hours": pd.date_range("2020-01-01 03:00", periods=40, freq="6h"),
}


@pytest.mark.parametrize("period", CLOCKS)
def test_a_regular_clock_is_found_and_an_absent_step_gets_its_own_stamp(period, tmp_path):
    times = CLOCKS[period]
    rows = network(times)
    found = sphericov.fill(rows[~rows.time.isin(times[[17]])], save_model=tmp_path / "m")
    assert sphericov.load(tmp_path / "m").info["period"] == period
    assert len(found) == len(rows) and set(found.time) == set(times)


def test_stations_keep_their_own_minute_and_a_stray_report_changes_nothing():
    rows = network(pd.date_range("2020-01-01", periods=48, freq="h"))
    rows["time"] += pd.to_timedelta(rows.station.map(dict(zip("ABCDEF", [0, -7, -4, 5, 15, 0], strict=True))), "min")
    given = pd.concat([rows.drop(rows.index[5::7]), rows[:1].assign(time=pd.Timestamp("2020-01-01 20:20"))])
    found = sphericov.fill(given.reset_index(drop=True))
    assert len(found) == len(rows) + 1
    assert set(zip(found.station, found.time, strict=True)) >= set(zip(rows.station, rows.time, strict=True))
    parts = dd.from_pandas(given.sample(frac=1, random_state=0).reset_index(drop=True), npartitions=9)
    assert sphericov.fit(parts, **QUICK).info["fields"] == 48


def test_places_that_take_turns_by_the_day_are_not_pooled(convert):
    rows = network(pd.date_range("2020-01-01", periods=30))
    assert convert(rows[rows.time.dt.day % 3 == rows.station.map(ord) % 3])[0].time.nunique() == 30


@pytest.mark.parametrize("form", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
def test_stamps_may_be_whole_numbers(form, convert):
    times = pd.date_range("2020-02-29 20:00", periods=9, freq="h")
    found, _ = convert(network(times.strftime(form)))
    assert list(pd.to_datetime(found.time.unique(), format="ISO8601", utc=True).tz_localize(None)) == list(times)


def test_whole_steps_may_have_a_stride(model):
    rows = network(range(3, 120, 6))
    found = sphericov.fill(rows[rows.time != 33], period=6)
    assert len(found) == len(rows) and set(found.time) == set(rows.time)


def test_maps_are_separate_steps_at_any_times(cloudy, convert):
    hours = np.sort(np.random.default_rng(0).choice(900, 15, replace=False))
    for times in (pd.Timestamp("2020") + pd.to_timedelta(hours, "h"), [pd.Timestamp("2020")] * 15):
        assert convert(cloudy[:15, :5, :5].assign_coords(time=times).to_dataset())[0].time.nunique() == 15


def test_rows_are_not_invented_in_silence(model):
    rows = network(pd.date_range("2020-01-01", periods=20))
    rows.loc[3, "time"] = pd.Timestamp("2019-01-04")
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        sphericov.fill(rows, model=model)
    said = " ".join(str(own.message) for own in seen)
    assert "2019-01-04 lies far" in said and "adds 2172 rows to the 120" in said


def test_an_id_is_one_station_through_moves_unless_it_drifts(model):
    rows = network(pd.date_range("2020-01-01", periods=30))
    rows.loc[(rows.station == "A") & (rows.time.dt.day > 12), "lat"] += 0.2
    rows.loc[rows.station == "B", "lat"] += np.random.default_rng(0).normal(0, 1e-3, 30)
    rows.loc[rows.station == "C", "lon"] += 0.1 * np.arange(30)
    added = sphericov.fill(rows[rows.time.dt.day != 20].reset_index(drop=True), model=model).query("filled")
    assert list(added.station) == list("ABDEF") and added.lat.iloc[0] == pytest.approx(31.2)


def test_every_layout_gives_the_same_samples(convert, tmp_path):
    rows = network(MONTHS.strftime("%Y-%m-%d"))
    PLACES.assign(height=range(6)).to_csv(tmp_path / "list.csv", index=False, sep=";")
    by_date = rows.pivot(index=["station", "lat", "lon"], columns="time", values="value").reset_index()
    dated = pd.to_datetime(rows.time)
    by_month = rows.assign(year=dated.dt.year, name=dated.dt.strftime("%b"))
    parts = {
        "lat_deg": rows.lat - 1,
        "lat_min": 59,
        "lat_sec": 60,
        "lon_deg": abs(rows.lon),
        "lon_dir": np.where(rows.lon < 0, "W", "E"),
    }
    layouts = [
        (rows[["station", "time", "value"]], "--stations", "list.csv"),
        (rows.pivot(index="time", columns="station", values="value").reset_index(), "--stations", "list.csv"),
        (by_date,),
        (by_month.pivot(index=["lat", "lon", "year"], columns="name", values="value").reset_index(),),
        (rows.rename(columns={"lat": "gps_latitude", "lon": "SiteLongitude", "time": "sampled on"}),),
        (rows.drop(columns=["lat", "lon"]).assign(**parts),),
        (rows.rename(columns={"time": "d"}).assign(c="00:00"), "--time", "d,c"),
    ]
    ordered = lambda found: found.sort_values(["time", "lat"], ignore_index=True)  # noqa: E731
    for layout in layouts:
        pd.testing.assert_frame_equal(ordered(convert(*layout)[0]), ordered(convert(rows)[0]))
    joined = sphericov.fill(rows[["station", "time", "value"]][1:], stations=PLACES)
    assert list(joined)[:5] == ["station", "time", "value", "lat", "lon"] and joined.lat.iloc[-1] == 31


def test_a_clock_goes_with_its_date_under_any_name(convert):
    times = pd.date_range("2020-01-01 22:00", periods=6, freq="h")
    rows = network(times)
    zones = {"Date Local": "2019-12-31", "Date GMT": rows.time.dt.date, "Time GMT": rows.time.dt.strftime("%H:%M")}
    assert convert(rows.drop(columns="time").assign(**zones))[0].time.nunique() == 6


def test_marks_are_named_wherever_they_are(convert):
    rows = network(range(20)).assign(height=lambda own: 10 * own.lat)
    rows.loc[[1, 2, 3], "value"], rows.loc[4, "height"] = [-9999, -9998, 65535], -999
    rows.loc[5, "height"], rows.loc[6, ["lat", "lon"]] = np.nan, 0
    _, said = convert(rows, "--covariates", "height")
    assert "--missing=-9999,-9998,65535" in said and '-999 occurs in the covariate "height"' in said
    found, said = convert(rows, "--covariates", "height", "--missing=-9999,-9998,65535,-999")
    assert len(found) == len(rows) - 6 and '2 samples have no "height"' in said and "longitude 0" in said


def test_flags_leave_out_what_they_call_bad(cloudy, convert):
    data = cloudy[:4, 3:8, 3:8].fillna(15).to_dataset()
    bits = np.arange(100, dtype="i1").reshape(4, 5, 5) % 8
    meanings = {"flag_masks": np.array([1, 2, 4], "i1"), "flag_meanings": "cloud_free sensor_failure night"}
    data["bits"], data.sst.attrs["ancillary_variables"] = (data.sst.dims, bits, meanings), "bits"
    assert len(convert(data)[0]) == (bits & 2 == 0).sum() and len(convert(data, "--keep-flagged")[0]) == 100
    assert len(convert(data, "--where", "bits=2,5")[0]) == np.isin(bits, [2, 5]).sum()
    data.sst[0, 0, 0], data.sst.attrs = 40, {"flag_values": [40, 41], "flag_meanings": "land ice"}
    found, said = convert(data, "--value", "sst")
    assert len(found) == 99 and "codes" in said


def test_units_and_quantities_are_never_pooled(convert):
    rows = network(range(10))
    is_first = rows.station == "A"
    assert convert(rows.assign(units=np.where(is_first, "degC", "°C")))[0] is not None
    for name, entries in [("Units of Measure", ("K", "degC")), ("Parameter Name", ("ozone", "NO2"))]:
        mixed = rows.assign(**{name: np.where(is_first, *entries)})
        assert name in convert(mixed)[1] and len(convert(mixed, "--where", f"{name}={entries[0]}")[0]) == 10


def test_a_covariate_is_converted_and_borrowed_where_it_is_missing(truth, cloudy):
    rng = np.random.default_rng(3)
    height = xr.DataArray(rng.uniform(0, 900, (8, 8)), dims=["lat", "lon"], attrs={"units": "m"})
    hilly = truth[:20, 4:, 8:] - 0.006 * height.values
    data = xr.Dataset({"t": hilly.where(cloudy[:20, 4:, 8:].notnull()), "height": height})
    model = sphericov.fit(data, value="t", covariates="height")
    expected = sphericov.fill(data, model=model)
    in_feet = data.assign(height=(height / 0.3048).assign_attrs(units="ft"))
    xr.testing.assert_allclose(sphericov.fill(in_feet, model=model).sd, expected.sd)
    np.testing.assert_allclose(model.predict(data, in_feet).prediction, expected.prediction, atol=1e-6)
    is_lost = xr.DataArray(rng.random((8, 8)) < 0.3, dims=["lat", "lon"])
    found = sphericov.fill(data.assign(height=height.where(~is_lost)), model=model)
    is_held = ((found.lower < hilly) & (hilly < found.upper)).where(is_lost)
    assert found.t.notnull().all() and 0.8 < is_held.mean() and found.sd.where(is_lost).mean() > 1


def test_other_formats_are_read_or_named(convert, tmp_path):
    rows = network(range(10))
    expected = sphericov.fit(rows, **QUICK).evaluate(PLACES)
    (tmp_path / "in.xz").write_bytes(lzma.compress(rows.to_csv(index=False).encode()))
    rows.to_parquet(tmp_path / "in.parquet")
    rows.set_index(["time", "station"]).to_xarray().to_zarr(tmp_path / "in.zarr", consolidated=False)
    for name in ("in.xz", "in.parquet", "in.zarr"):
        pd.testing.assert_frame_equal(sphericov.fit(tmp_path / name, **QUICK).evaluate(PLACES), expected)
    assert "this is Parquet" in convert(rows, "in.parquet")[1] and "this is Zarr" in convert(rows, "in.zarr")[1]

"""A table comes back with its own rows, columns and types."""

import datetime

import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr


@pytest.fixture
def rows(cloudy):
    """Stations with gaps, of which none reports on the 18th."""
    return cloudy[8:24, 3:6, 3:7].to_dataframe().dropna().reset_index()


SPELLINGS = {
    "integers": lambda time: time.dt.strftime("%Y%m%d").astype(int),
    "texts": lambda time: time.dt.strftime("%d/%m/%Y"),
    "categories": lambda time: time.astype("category"),
    "dates": lambda time: time.dt.date,
    "periods": lambda time: time.dt.to_period("D"),
    "noons": lambda time: time + datetime.timedelta(hours=12),
    "zoned": lambda time: time.dt.tz_localize("America/Denver"),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_an_added_step_is_written_as_the_others_are(spell, rows, model):
    given = rows.assign(time=spell(rows.time))
    found = sphericov.fill(given, model=model)
    assert found.time.dtype.name == given.time.dtype.name and len(found) == 16 * 12
    assert set(found.time) - set(given.time) == set(spell(pd.Series(pd.to_datetime(["2020-01-18"]))))


def test_a_local_midnight_stays_one_across_a_change_of_the_clocks(rows):
    months = pd.date_range("2019-07-01", periods=16, freq="MS", tz="Europe/Paris")
    found = sphericov.fill(rows.assign(time=months[rows.time.dt.day - 9]))
    assert set(found.time) == set(months)


def test_other_columns_and_unusable_rows_come_back(rows, model):
    given = rows.assign(
        serial=2**61 + np.arange(len(rows)),
        remark=np.resize(["=SUM(A1)", "NA", "007"], len(rows)),
        tags=[[number] for number in range(len(rows))],
        sd=-1.0,
    )
    given.loc[2, "time"], given.loc[7, "lon"] = pd.NaT, np.nan
    for source in (given, [given[:50], given[50:]]):
        found = sphericov.fill(source, model=model, value="sst")
        back = found.drop(columns="sd").rename(columns={"input_sd": "sd"}).loc[given.index, list(given)]
        pd.testing.assert_frame_equal(back, given.astype({"serial": "Int64"}))
        assert list(found.index[found.prediction.isna()]) == [2, 7] and (found.sd.dropna() > 0).all()


def test_several_columns_are_filled_at_once(rows):
    given = rows.assign(twice=(2 * rows.sst).where(rows.index % 7 > 0))
    found = sphericov.fill(given, value=["sst", "twice"])
    np.testing.assert_allclose(found.twice_sd, sphericov.fill(given.drop(columns="sst"), value="twice").sd)
    assert found[["sst", "twice"]].notna().all(axis=None) and found.twice_filled.sum() > found.sst_filled.sum()


def test_stations_in_a_dataset_come_back_in_it(rows, model):
    given = rows.assign(station=rows.groupby(["lat", "lon"]).ngroup()).set_index(["time", "station"]).to_xarray()
    found = sphericov.fill(given, model=model)
    xr.testing.assert_equal(found.lat, given.lat)
    assert found.sst.dims == ("time", "station") and found.sst.notnull().all()


def test_points_in_a_dataset_keep_their_other_variables_and_their_times(rows, model):
    rows = rows.assign(
        time=rows.time + pd.Timedelta("9h"), serial=2**61 + rows.index, ship=np.resize(["007", "Ægir"], len(rows))
    )
    rows = rows.assign(lat=rows.lat + 0.01 * rows.index, sst=rows.sst.where(rows.index != 5))
    found = sphericov.fill(rows.rename_axis("obs").to_xarray().drop_vars("obs"), model=model, value="sst")
    for name in ("time", "serial", "ship"):
        assert list(found[name].values) == list(rows[name].to_numpy())
    assert list(np.flatnonzero(found.filled)) == [5] and found.sst.notnull().all()

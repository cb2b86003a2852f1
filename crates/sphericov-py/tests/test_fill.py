import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr


def bare(array, name):
    """With a name and no attributes."""
    return xr.DataArray(array.values, array.coords, array.dims, name)


@pytest.fixture(scope="module")
def filled(cloudy, model):
    return sphericov.fill(cloudy, model=model)


def test_a_grid_comes_back_as_it_went_in(truth, cloudy, tmp_path):
    given = cloudy.transpose("lon", "lat", "time")
    found = sphericov.fill(given, report=tmp_path / "report.html")
    assert found.sst.dims == given.dims and found.sst.attrs == given.attrs and found.sst.dtype == np.float32
    xr.testing.assert_equal(found.sst.where(given.notnull()), given)
    sea = given.notnull().any("time")
    assert (found.sst.notnull() == sea).all() and (found.filled == (sea & given.isnull())).all()
    errors = (found.sst - truth).where(found.filled)
    assert errors.drop_isel(time=17).std() < 0.08 and errors.isel(time=17).std() < 0.7 * truth.std()
    assert 0.92 < (abs(errors) < 1.96 * found.sd_observed).sum() / found.filled.sum() < 0.98
    assert 'type="range"' in (tmp_path / "report.html").read_text()


def test_the_command_writes_the_same_from_a_packed_file(cloudy, model, command, tmp_path):
    packing = {"dtype": "int16", "scale_factor": np.float32(0.001), "add_offset": np.float32(15), "_FillValue": -32768}
    cloudy.to_netcdf(tmp_path / "in.nc", encoding={"sst": packing})
    model.save(tmp_path / "m")
    command("fill in.nc --model m -o out.nc")
    given, written = xr.load_dataset(tmp_path / "in.nc"), xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_equal(written.sst.where(given.sst.notnull()), given.sst)
    assert "sphericov" in written.history and written.sst.units == "degC"
    for source in (given, tmp_path / "in.nc"):
        xr.testing.assert_allclose(sphericov.fill(source, model=model).prediction, written.prediction, rtol=1e-6)


def test_masks_units_and_levels(cloudy, model, filled):
    land = bare(xr.zeros_like(cloudy.isel(time=0, drop=True), int), "land")
    land[:2, :2] = 1
    for found in (
        sphericov.fill(cloudy, model=model, mask=land),
        sphericov.fill(xr.merge([cloudy, land.rename("mask")]), model=model),
    ):
        assert (found.sst.isnull() == (land == 1)).all()
    kelvin = (cloudy.astype(float) + 273.15).assign_attrs(units="K").expand_dims(depth=[5.0])
    found = sphericov.fill(kelvin, model=model)
    np.testing.assert_allclose(found.prediction[0] - 273.15, filled.prediction, atol=1e-4)
    np.testing.assert_allclose(found.sd[0], filled.sd, rtol=1e-4)


def test_a_table_gets_every_station_and_step_and_keeps_its_index(cloudy, model, filled):
    table = cloudy.to_dataframe().dropna().reset_index()
    table["name"] = "0" + table.lat.astype(str) + table.lon.astype(str)
    table.index += 100
    found = sphericov.fill(table, model=model)
    pd.testing.assert_frame_equal(found.loc[table.index, list(table)], table, check_dtype=False)
    assert len(found) == 60 * table.name.nunique() and found.name.notna().all()
    grid = found.set_index(["time", "lat", "lon"]).prediction.to_xarray()
    np.testing.assert_allclose(grid, filled.prediction, rtol=1e-6)
    assert sphericov.fill(cloudy.to_series().dropna(), model=model).index.names == ["time", "lat", "lon"]


def test_a_value_with_the_name_of_a_result_keeps_its_numbers(cloudy, model):
    table = cloudy.rename("filled").to_dataframe().dropna().reset_index()
    found = sphericov.fill(table, model=model, value="filled")
    np.testing.assert_allclose(found.filled[table.index], table.filled)
    assert found.sphericov_filled.dtype == bool and found.sphericov_filled.sum() == len(found) - len(table)


def test_chunks_stay_lazy_and_leave_no_seam(cloudy, model, filled):
    lazy = sphericov.fill(cloudy.chunk(time=(17, 1, 30, 12)), model=model)
    assert lazy.sst.chunksizes["time"] == (17, 1, 30, 12)
    xr.testing.assert_allclose(lazy.compute(), filled)


def test_seasons_are_found_unless_they_are_turned_off(cloudy, tmp_path):
    monthly = cloudy[:, ::2, ::2].assign_coords(time=pd.date_range("2001", periods=60, freq="MS"))
    monthly = monthly + 8 * np.cos(np.pi * monthly.time.dt.month / 6)
    for options, expected in [({}, True), ({"deseasonalize": False}, False), ({"no_seasons": True}, False)]:
        sphericov.fill(monthly.rename("sst"), save_model=tmp_path / "m", **options)
        assert ("seasonal" in repr(sphericov.load(tmp_path / "m"))) == expected


def test_a_covariate_that_the_model_lacks_is_not_taken_for_an_error(cloudy, model, filled):
    given = cloudy.to_dataset().assign(depth=100 + 0 * cloudy.lat * cloudy.lon)
    found = sphericov.fill(given, model=model, value="sst", covariates=["depth"])
    np.testing.assert_allclose(found.sd_observed, filled.sd_observed)


def test_a_cloudy_chunk_keeps_the_mask_of_the_whole_record(cloudy, model):
    land = bare(cloudy.isnull().all("time").astype(int), "land")
    land[-5:, -5:] = 1
    # The only sample of the last steps is a stray one on land.
    given = cloudy.where((cloudy.time < cloudy.time[40]) & (land == 0))
    given[41:60:2, 0, 0] = 15
    expected = sphericov.fill(given, model=model, mask=land)
    assert expected.sst[55].notnull().sum() == (land == 0).sum() + 1
    xr.testing.assert_allclose(sphericov.fill(given.chunk(time=5), model=model, mask=land).compute(), expected)

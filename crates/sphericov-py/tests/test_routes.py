"""The command, a path, an object in memory, chunks and a table give the same values in the same layout."""

import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr

RESULTS = ["prediction", "sd", "sd_observed", "lower", "upper", "filled", "suspect", "residual"]


def laid_out(cloudy, rng):
    """The same samples with their dimensions, coordinates, storage and company drawn at random."""
    data = cloudy[10:24, :7, :8].to_dataset()
    data = data.isel({name: slice(None, None, -1) for name in ("lat", "time") if rng.random() < 0.3})
    data["time"] = data.time + np.timedelta64(int(rng.choice([0, 12])), "h")
    shape = rng.choice(["axes", "curvilinear", "stations"])
    if shape == "curvilinear":
        lat, lon = (own.values for own in xr.broadcast(data.lat, data.lon))
        data = data.rename(lat="y", lon="x").assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
        data = data.drop_vars(["y", "x"])
    elif shape == "stations":
        data = data.stack(station=["lat", "lon"]).reset_index("station")
        data["station"] = [f"buoy {number:03}" for number in range(data.sizes["station"])]
    cells = data.sst.isel(time=0, drop=True)
    others = {
        "cell_id": (cells.dims, 2**60 + np.arange(cells.size).reshape(cells.shape)),
        "quality": (data.sst.dims, rng.integers(0, 5, data.sst.shape, "i1"), {"long_name": "quality"}),
        "sd": (data.sst.dims, rng.random(data.sst.shape), {"long_name": "snow depth"}),
        "orbit": ("time", np.arange(data.sizes["time"], dtype="u2")),
    }
    data = data.assign({name: own for name, own in others.items() if rng.random() < 0.6})
    if rng.random() < 0.4:
        data["sst"] = data.sst.expand_dims(depth=[5.0])
    data["sst"] = data.sst.transpose(*rng.permutation(data.sst.dims))
    if rng.random() < 0.5:
        data.sst.encoding = {"dtype": "i2", "scale_factor": np.float32(1e-3), "add_offset": np.float32(15)}
        data.sst.encoding["_FillValue"] = -32768
    return data.assign_attrs(institution="a harbour office")


def assert_alike(found, expected):
    assert set(found.variables) == set(expected.variables) and set(found.coords) == set(expected.coords)
    for name, own in expected.data_vars.items():
        assert (found[name].dims, found[name].dtype) == (own.dims, own.dtype), name
        assert found[name].attrs.get("units") == own.attrs.get("units"), name
    xr.testing.assert_allclose(found, expected, rtol=1e-5, atol=2e-4)


@pytest.mark.parametrize("seed", range(16))
def test_every_route_gives_the_same(seed, cloudy, model, command, tmp_path):
    rng = np.random.default_rng(seed)
    laid_out(cloudy, rng).to_netcdf(tmp_path / "in.nc")
    given = xr.load_dataset(tmp_path / "in.nc")
    model.save(tmp_path / "m")
    gap = int(rng.choice([2, 99]))
    command(f"fill in.nc --model m --value sst --max-gap {gap} -o out.nc")
    expected, options = xr.load_dataset(tmp_path / "out.nc"), {"model": model, "value": "sst", "max_gap": gap}

    kept = given.rename_vars({"sd": "input_sd"} if "sd" in given else {}).drop_vars("sst")
    xr.testing.assert_equal(expected.drop_vars(["sst", *RESULTS]), kept)
    xr.testing.assert_equal(expected.sst.where(given.sst.notnull()), given.sst)
    assert expected.filled.sum() > 50 and expected.institution == given.institution

    cut = int(rng.integers(1, 13))
    halves = [given.isel(time=slice(cut)), given.isel(time=slice(cut, None))]
    chunks = {name: int(rng.integers(1, 8)) for name in given.sst.dims}
    for source in (tmp_path / "in.nc", given, given.chunk(chunks)):
        assert_alike(sphericov.fill(source, **options).compute(), expected)
    assert_alike(sphericov.fill(halves, **options), expected.sortby("time"))

    rows = given.sst.to_dataframe().reset_index()[["time", "lat", "lon", "sst"]]
    rows = rows[rows.groupby(["lat", "lon"]).sst.transform("count") > 0].sample(frac=1, random_state=seed)
    rows.to_csv(tmp_path / "in.csv", index=False)
    command(f"fill in.csv --model m --max-gap {gap} -o out.csv")
    wanted = expected[["sst", *RESULTS]].to_dataframe().reset_index()
    tables = [
        pd.read_csv(tmp_path / "out.csv"),
        *(sphericov.fill(own, **options) for own in (rows, tmp_path / "in.csv")),
    ]
    for table in tables:
        assert list(table) == [*rows, *RESULTS] and len(table) == len(rows)
        both = table.astype({"time": rows.time.dtype}).merge(wanted, on=["time", "lat", "lon"], validate="1:1")
        assert len(both) == len(rows)
        for name in ["sst", *RESULTS]:
            np.testing.assert_allclose(both[f"{name}_x"].astype(float), both[f"{name}_y"].astype(float), atol=2e-4)


def test_variables_and_levels_are_each_filled_as_if_alone(cloudy):
    small = cloudy[:14, :6, :7]
    deep = xr.concat(
        [small, small[::-1].assign_coords(time=small.time) - 9, np.nan * small], pd.Index([0.0, 50, 900], name="depth")
    )
    data = xr.Dataset({"temp": deep.transpose("time", ...), "wind": small.shift(lon=1).assign_attrs(units="m s-1")})
    found = sphericov.fill(data, value=["temp", "wind"])
    xr.testing.assert_allclose(found.wind_sd, sphericov.fill(data.wind).sd)
    xr.testing.assert_allclose(found.temp.sel(depth=[50]), sphericov.fill(data.temp, level=50).temp)
    assert found.temp_prediction.sel(depth=900).isnull().all() and found.wind_sd.units == "m s-1"
    assert_alike(sphericov.fill(data.chunk(time=5, depth=1), value=["temp", "wind"]).compute(), found)
    with pytest.raises(sphericov.OptionError, match="level="):
        sphericov.fill(data, value="temp", report="never.html")


def test_other_places_are_the_predictions_there(cloudy, model, command, tmp_path):
    cloudy.to_netcdf(tmp_path / "in.nc")
    model.save(tmp_path / "m")
    (tmp_path / "at.csv").write_text("# two moorings\nid,lat,lon\n007,41,-3\nNA,52.5,10\n")
    command("fill in.nc --model m --at at.csv -o out.csv")
    series = sphericov.fill(cloudy, model=model, at=tmp_path / "at.csv")
    assert list(series.id[:2]) == ["007", "NA"] and list(series.time[::2]) == list(cloudy.indexes["time"])
    np.testing.assert_allclose(series.prediction, pd.read_csv(tmp_path / "out.csv").prediction, rtol=1e-6)
    np.testing.assert_allclose(series.prediction, model.predict(cloudy, series[["time", "lat", "lon"]]).prediction)

    command("fill in.nc --model m --grid latlon:5 --region 30,60,-20,20 --mask ocean --draws 3 --stack-draws -o out.nc")
    options = {"model": model, "mask": "ocean", "draws": 3, "stack_draws": True}
    maps, written = (
        sphericov.fill(cloudy, grid="latlon:5", region=(30, 60, -20, 20), **options),
        xr.load_dataset(tmp_path / "out.nc"),
    )
    assert maps.draws.dims == written.draws.dims == ("draw", "time", "lat", "lon")
    np.testing.assert_allclose(maps.draws, written.draws, rtol=1e-6)
    assert maps.sd.sel(lat=47.5, lon=2.5).isnull().all() and maps.sd.sel(lat=47.5, lon=-17.5).notnull().all()
    xr.testing.assert_allclose(sphericov.fill(cloudy, like=maps.sd[0], **options).prediction, maps.prediction)


def test_a_lazy_fill_computes_each_chunk_three_times_at_most(cloudy):
    made = []
    small = cloudy[:20, :6, :7].chunk(time=1)
    small = small.copy(data=small.data.map_blocks(lambda block: made.append(1) or block, meta=small.data._meta))
    assert sphericov.fill(small).compute().filled.any()
    assert len(made) <= 3 * 20

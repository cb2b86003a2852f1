"""Projections against pyproj, GeoTIFF against GDAL, and HEALPix against healpy."""

import healpy
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

# Each system with a longitude and a latitude that it is used at.
SYSTEMS = {
    "EPSG:32633": (17, 45),
    "EPSG:3413": (10, 72),
    "EPSG:3031": (100, -70),
    "EPSG:3035": (25, 62),
    "EPSG:5070": (-115, 40),
    "EPSG:6933": (100, 30),
    "+proj=sinu +R=6371007.181": (60, 40),
    "+proj=lcc +lat_1=25 +lat_0=25 +lon_0=-95 +R=6371229": (-115, 45),
    "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +a=6378273 +b=6356889.449": (10, 70),
}


@pytest.fixture
def samples(command, tmp_path):
    def run(line):
        command(f"convert {line} -o samples.csv")
        return pd.read_csv(tmp_path / "samples.csv")

    return run


def write(path, bands, **profile):
    count, height, width = bands.shape
    with rasterio.open(path, "w", count=count, height=height, width=width, dtype=bands.dtype, **profile) as file:
        file.write(bands)
        file.descriptions = [f"sst 2020-01-{band + 1:02}" for band in range(count)] if count > 1 else [None]


@pytest.mark.parametrize("system", SYSTEMS)
def test_places_agree_with_pyproj_to_a_metre(system, samples, tmp_path):
    crs = pyproj.CRS(system)
    transformer = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    left, top = transformer.transform(*SYSTEMS[system], direction="INVERSE")
    x, y, values = left + 2e4 * np.arange(0.5, 4), top - 2e4 * np.arange(0.5, 3), np.arange(12.0).reshape(3, 4)
    write(tmp_path / "in.tif", values[None], crs=system, transform=rasterio.Affine(2e4, 0, left, 0, -2e4, top))
    mapping = {key: own for key, own in crs.to_cf().items() if key != "crs_wkt"}
    data = xr.Dataset({"v": (("y", "x"), values, {"grid_mapping": "m"}), "m": ((), 0, mapping)}, {"x": x, "y": y})
    data.to_netcdf(tmp_path / "in.nc")
    data.v.to_dataframe().to_csv(tmp_path / "in.csv")
    expected = transformer.transform(*(own.ravel() for own in np.meshgrid(x, y)))
    for line in ["in.tif", "in.nc"] + [f"in.csv --crs {system}"] * (" " not in system):
        found = samples(line).sort_values("value")
        assert pyproj.Geod(ellps="WGS84").inv(found.lon, found.lat, *expected)[2].max() < 1, line


TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
STORAGE = [
    ("int16", {"interleave": "pixel"}),
    ("uint8", {"interleave": "band", "compress": "deflate", "predictor": 2}),
    ("float32", {"compress": "lzw", "predictor": 3, **TILES}),
    ("float64", {"interleave": "band", "BIGTIFF": "YES", **TILES}),
]


@pytest.mark.parametrize("kind, storage", STORAGE)
def test_bands_are_read_however_they_are_stored(kind, storage, samples, tmp_path):
    bands = np.random.default_rng(0).integers(0, 50, (3, 20, 37)).astype(kind)
    write(
        tmp_path / "in.tif", bands, nodata=7, crs="EPSG:4326", transform=rasterio.Affine(1, 0, 3, 0, -1, 50), **storage
    )
    found = samples("in.tif").sort_values(["time", "lat", "lon"], ascending=[True, False, True])
    np.testing.assert_array_equal(found.value, bands[bands != 7])
    assert (found.time.iloc[-1], found.lat.max(), found.lon.min()) == ("2020-01-03", 49.5, 3.5)


def test_dated_files_come_back_as_bands_with_their_sd_beside_them(cloudy, model, command, tmp_path):
    place = {"crs": "EPSG:3035", "transform": rasterio.Affine(1e5 / 3, 0, 4e6 + 0.1, 0, -1e5, 3e6)}
    for day, band in enumerate(cloudy.values[:6, 3:], 1):
        write(tmp_path / f"sst.A2020{day:03}.tif", band[None], **place)
    model.save(tmp_path / "m")
    names = " ".join(path.name for path in tmp_path.glob("*.tif"))
    for ending in ("tif", "nc"):
        command(f"fill {names} --model m -o out.{ending}")
    expected = xr.load_dataset(tmp_path / "out.nc")
    xr.testing.assert_equal(expected.time, cloudy.time[:6])
    for name, variable in [("out.tif", "value"), ("out_sd.tif", "sd")]:
        with rasterio.open(tmp_path / name) as file:
            assert (file.crs, file.transform, file.descriptions[5]) == (*place.values(), "2020-01-06")
            np.testing.assert_array_equal(file.read(), expected[variable])


def test_a_grid_in_degrees_is_written_with_north_up(cloudy, model, command, tmp_path):
    cloudy[:5].transpose("lon", "time", "lat").to_netcdf(tmp_path / "in.nc")
    model.save(tmp_path / "m")
    for flags, variable in [("", "sst"), ("--grid latlon:4 --region 18,66,-42,22", "prediction")]:
        for ending in ("tif", "nc"):
            command(f"fill in.nc --model m {flags} -o out.{ending}")
        expected = xr.load_dataset(tmp_path / "out.nc")[variable].transpose("time", "lat", "lon")
        with rasterio.open(tmp_path / "out.tif") as file:
            assert (file.crs, tuple(file.bounds)) == ("EPSG:4326", (-42, 18, 22, 66))
            np.testing.assert_array_equal(file.read(), expected[:, ::-1])


@pytest.mark.parametrize("options", [{}, {"nest": True}, {"partial": True}])
def test_healpix_maps_are_read_as_healpy_wrote_them(options, samples, tmp_path):
    numbers = np.arange(12.0 * 16 * 16)
    numbers[5] = healpy.UNSEEN
    healpy.write_map(tmp_path / "in.fits", numbers, dtype="f4", **options)
    found = samples("in.fits")
    assert len(found) == len(numbers) - 1
    pixels = healpy.ang2pix(16, found.lon, found.lat, lonlat=True, nest="nest" in options)
    np.testing.assert_array_equal(pixels, found.value)

"""Writes the small NetCDF files that sphericov-io's tests read, with the netCDF4 library.

    python xtask/tools/netcdf_fixtures.py crates/sphericov-io/tests/data

In the grid and station files every value is 100·step + latitude + longitude/100.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from netCDF4 import Dataset

LAT, LON, STEP = np.array([-10.0, 20.0]), np.array([100.0, 200.0, 300.0]), np.arange(3)
VALUES = 100 * STEP[:, None, None] + LAT[:, None] + LON / 100


def add(file: Dataset, name: str, kind: str, dimensions: str, values: Any, **attributes: Any) -> None:
    values = np.asarray(values)
    for dimension, size in zip(dimensions.split(), values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, kind, dimensions.split(), fill_value=attributes.pop("fill", None))
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[...] = values


def packed(file: Dataset) -> None:
    """Odd dimension order, packing, a gap that moves, two levels, an axis of length one, and 360-day years."""
    add(file, "x", "f4", "x", LON, units="degrees_east")
    add(file, "y", "f4", "y", LAT, units="degrees_north")
    add(file, "t", "i4", "t", 59 + 30 * STEP, units="days since 2000-1-1", calendar="360_day")
    add(file, "depth", "f4", "depth", [0, 50], units="m", positive="down")
    raw = (VALUES - 10) * 2
    raw[0, 0, 0], raw[1, 1, 1] = -999, -998
    both = np.stack([0 * raw, raw]).transpose(3, 0, 1, 2)[..., None]
    packing = {"scale_factor": 0.5, "add_offset": 10.0, "missing_value": np.int16(-998)}
    add(file, "temp", "i2", "x depth t y one", both, fill=-999, units="K", **packing)


def curvilinear(file: Dataset) -> None:
    add(file, "nav_lat", "f8", "j i", LAT[:, None] + 0 * LON, standard_name="latitude")
    add(file, "nav_lon", "f8", "j i", 0 * LAT[:, None] + LON, standard_name="longitude")
    add(file, "time", "f8", "time", 24 * STEP, units="hours since 1999-12-31 00:00:00")
    add(file, "area", "f4", "j i", np.ones((2, 3)))
    for name, factor in [("sst", 1), ("ice", 0)]:
        add(file, name, "f4", "time j i", factor * VALUES, coordinates="nav_lat nav_lon")


def stations(file: Dataset) -> None:
    """A contiguous ragged array."""
    add(file, "lat", "f4", "station", LAT, units="degrees_north")
    add(file, "lon", "f4", "station", LON[:2], units="degrees_east")
    add(file, "row_size", "i4", "station", [3, 2], sample_dimension="obs")
    add(file, "time", "f8", "obs", [0, 1, 2, 0, 2], units="days since 1999-12-31")
    add(file, "rain", "f4", "obs", [*VALUES[:, 0, 0], *VALUES[::2, 1, 1]], coordinates="time lat lon")


def argo(file: Dataset) -> None:
    """Real time, delayed, a bad level to skip, a bad position, and too shallow."""

    def flags(name: str, rows: list[str]) -> None:
        add(file, name, "S1", "N_PROF N_LEVELS", [list(row) for row in rows])

    for name, row in [("DATA_MODE", "RDRRR"), ("JULD_QC", "11111"), ("POSITION_QC", "11141")]:
        add(file, name, "S1", "N_PROF", list(row))
    add(file, "JULD", "f8", "N_PROF", 24106.3 + np.arange(5), units="days since 1950-01-01 00:00:00 UTC")
    add(file, "LATITUDE", "f8", "N_PROF", np.arange(5))
    add(file, "LONGITUDE", "f8", "N_PROF", np.full(5, 30))
    for suffix, shift in [("", 0), ("_ADJUSTED", 1)]:
        pressures = [[90, 105, 130]] * 4 + [[10, 20, 99999]]
        add(file, "PRES" + suffix, "f4", "N_PROF N_LEVELS", pressures, fill=99999)
        add(
            file, "TEMP" + suffix, "f4", "N_PROF N_LEVELS", shift + np.array([[20, 17, 16]] * 5), units="degree_Celsius"
        )
        flags(f"PRES{suffix}_QC", ["111"] * 5)
        flags(f"TEMP{suffix}_QC", ["111", "121", "141", "111", "11 "])


def huge(file: Dataset) -> None:
    """Declares a trillion values and holds none."""
    for name, units in [("time", "days since 2000-01-01"), ("lat", "degrees_north"), ("lon", "degrees_east")]:
        file.createDimension(name, 10_000)
        file.createVariable(name, "f4", [name]).units = units
    file.createVariable("sst", "f4", ["time", "lat", "lon"], chunksizes=(1, 10, 10))


if __name__ == "__main__":
    for write in [packed, curvilinear, stations, argo, huge]:
        path = Path(sys.argv[1]) / f"{write.__name__}.nc"
        with Dataset(path, "w", format="NETCDF4" if write in (curvilinear, huge) else "NETCDF3_CLASSIC") as opened:
            write(opened)

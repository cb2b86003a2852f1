"""The packages that only some calls need."""

import importlib.util

# The extra of ours that brings each.
_EXTRAS = {"pandas": "xarray", "xarray": "xarray", "netCDF4": "xarray", "cftime": "xarray", "dask": "dask"}


def require(purpose: str, *packages: str) -> None:
    """Names the first of some packages that is not installed, with what it is for and how to get it."""
    for package in packages:
        if importlib.util.find_spec(package) is None:
            extra = _EXTRAS.get(package)
            cure = f"pip install {package}" + (f", or pip install 'sphericov[{extra}]'" if extra else "")
            raise ModuleNotFoundError(f"{purpose} needs {package}, which is not installed: {cure}", name=package)

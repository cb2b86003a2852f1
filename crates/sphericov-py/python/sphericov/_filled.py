"""Filled maps, laid into the Dataset that they came from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._native import __version__, is_packing

if TYPE_CHECKING:
    import xarray as xr

HISTORY = f"gaps filled by sphericov {__version__}"


def _relinked(attributes: dict[Any, Any], renames: dict[str, str]) -> dict[Any, Any]:
    listed = attributes.get("ancillary_variables")
    if not renames or not isinstance(listed, str):
        return attributes
    return {**attributes, "ancillary_variables": " ".join(renames.get(word, word) for word in listed.split())}


def dataset(given: xr.Dataset, form: dict[str, Any], results: list[xr.Variable]) -> xr.Dataset:
    """`results` are the values of the form's outcomes, with their dimensions in any order."""
    found = given.isel({name: slice(index, index + 1) for name, index in form["cuts"] if name in given.dims})
    found = found.rename_vars(form["renames"]).copy()
    for variable in found.variables.values():
        variable.attrs = _relinked(variable.attrs, form["renames"])
    made = {}
    for outcome, values in zip(form["outcomes"], results, strict=True):
        original = found.variables[outcome["of"]]
        variable = values == 1 if outcome["type"] == "bool" else values.astype(outcome["type"], copy=False)
        for name in set(outcome["dimensions"]) - set(variable.dims):
            variable = type(variable)((name, *variable.dims), variable.data[None])
        variable = variable.transpose(*outcome["dimensions"])
        attributes = original.attrs if outcome["name"] == outcome["of"] else outcome["attributes"]
        variable.attrs = {key: own for key, own in attributes.items() if key != "dtype" and not is_packing(str(key))}
        if "grid_mapping" in original.encoding:
            variable.attrs.pop("grid_mapping", None)
            variable.encoding = {"grid_mapping": original.encoding["grid_mapping"]}
        if original.chunks and variable.chunks:
            variable = variable.chunk(dict(original.chunksizes))
        made[outcome["name"]] = variable
    found = found.assign(made)
    found.attrs = {**given.attrs, "history": f"{given.attrs.get('history', '')}\n{HISTORY}".strip()}
    return found

"""What is said when a package that only some calls need is not installed."""

import sys

import pytest
import sphericov


@pytest.fixture
def table(tmp_path):
    sphericov.simulate(20, 10).to_csv(tmp_path / "samples.csv", index=False)
    return tmp_path / "samples.csv"


@pytest.mark.parametrize(
    ("package", "call"),
    [
        ("pandas", lambda path: sphericov.simulate()),
        ("pandas", sphericov.validate),
        ("pandas", sphericov.fill),
        ("xarray", lambda path: sphericov.fill(path, grid="latlon:30")),
        ("xarray", lambda path: sphericov.fit(path, predictor=False).evaluate(grid="latlon:30")),
        ("dask", lambda path: sphericov.fit(path, client=object())),
    ],
)
def test_a_missing_package_is_named_with_its_cure(table, monkeypatch, package, call):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"needs {package}, which is not installed: pip install {package}"):
        call(table)

"""Several variables in one model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sphericov
import xarray as xr

BOTH = {"value": ["a", "b"], "joint": True}


def matern(first, second):
    lat, lon = (
        np.radians(np.subtract.outer(first[name].to_numpy(), second[name].to_numpy())) for name in ("lat", "lon")
    )
    x = np.hypot(lat, lon) / 0.08
    return (1 + x) * np.exp(-x)


def draw(rng, rows, link):
    """Values of variance 1 at some places, for variables with this correlation."""
    same = np.equal.outer(rows.kind.to_numpy(), rows.kind.to_numpy())
    covariance = matern(rows, rows) * np.where(same, 1, link) + 0.01 * np.eye(len(rows))
    return np.linalg.cholesky(covariance) @ rng.normal(size=len(rows)), covariance


def plentiful_and_scarce(seed):
    """A plentiful a and a scarce b at other places, and targets of b with the best that could be said of them."""
    rng, fields = np.random.default_rng(seed), []
    for key in range(80):
        rows = pd.DataFrame({"lat": rng.uniform(-10, 10, 56), "lon": rng.uniform(0, 25, 56), "replicate": f"run{key}"})
        rows["kind"] = ["a"] * 40 + ["b"] * 16
        rows["value"], covariance = draw(rng, rows, 0.85)
        rows["best"] = covariance[:, :48] @ np.linalg.solve(covariance[:48, :48], rows.value[:48])
        fields.append(rows)
    rows = pd.concat(fields)
    given = rows[rows.index < 48].reset_index(drop=True)
    given = given.assign(a=(50 * given.value).where(given.kind == "a"), b=given.value.where(given.kind == "b"))
    return given[["lat", "lon", "replicate", "a", "b"]], rows[rows.index >= 48].reset_index(drop=True)


@pytest.fixture(scope="module")
def scattered():
    return plentiful_and_scarce(0)


@pytest.fixture(scope="module")
def joint(scattered):
    return sphericov.fit(scattered[0], **BOTH)


@pytest.fixture(scope="module")
def grids():
    """Two variables on one grid, whole and each under clouds of its own."""
    rng = np.random.default_rng(1)
    axes = {"time": pd.date_range("2020-01-01", periods=40), "lat": np.arange(0.0, 16, 2), "lon": np.arange(0.0, 20, 2)}
    cells = pd.MultiIndex.from_product([["a", "b"], axes["lat"], axes["lon"]], names=["kind", "lat", "lon"]).to_frame()
    values = np.array([draw(rng, cells, 0.9)[0] for _ in range(40)]).reshape(40, 2, 8, 10)
    truth = xr.Dataset({"a": (list(axes), values[:, 0]), "b": (list(axes), np.exp(1 + 0.7 * values[:, 1]))}, axes)
    return truth, truth.map(lambda own: own.where(np.kron(rng.random((40, 2, 2)) > 0.3, np.ones((1, 4, 5), bool))))


@pytest.fixture(scope="module")
def filled(grids, tmp_path_factory):
    path = tmp_path_factory.mktemp("joint") / "model"
    return sphericov.fill(grids[1], **BOTH, transform="auto", save_model=path), sphericov.load(path)


def rms(misses):
    return float((misses**2).mean() ** 0.5)


def test_a_scarce_variable_is_predicted_nearly_as_by_exact_cokriging(scattered, joint):
    given, targets = scattered
    at = targets[["lat", "lon", "replicate"]]
    found, alone = joint.predict(given, at), joint.select("b").predict(given, at)
    assert rms(found.b_prediction - targets.value) < 1.06 * rms(targets.best - targets.value)
    assert rms(found.b_prediction - targets.value) < 0.85 * rms(alone.prediction - targets.value)


def test_the_intervals_of_a_very_scarce_variable_hold():
    # One record's coverage varies by several points, since 640 samples fit it and 640 targets judge it.
    held = []
    for given, targets in map(plentiful_and_scarce, range(12)):
        found = sphericov.fit(given, **BOTH).predict(given, targets[["lat", "lon", "replicate"]])
        held.append(targets.value.between(found.b_lower, found.b_upper).mean())
    assert 0.92 < np.mean(held) < 0.98, held


def test_predictions_are_those_of_a_dense_solve_with_the_models_covariances(scattered, joint):
    given, at = scattered[0][:48], scattered[1][["lat", "lon", "replicate"]][:8]
    parts = {"a": given[:40], "b": given[40:]}

    def between(first, rows, second):
        pairs = rows[["lat", "lon"]].add_suffix("1").merge(parts[second][["lat", "lon"]].add_suffix("2"), how="cross")
        return joint.covariance(pairs, between=(first, second)).covariance.to_numpy().reshape(len(rows), -1)

    own = {
        name: joint.predict(given, rows[list(at)]).join(joint.evaluate(rows[["lat", "lon"]]).filter(like="mean"))
        for name, rows in parts.items()
    }
    noise = np.concatenate([own[name][f"{name}_sd_observed"] ** 2 - own[name][f"{name}_sd"] ** 2 for name in parts])
    anomalies = np.concatenate([parts[name][name] - own[name][f"{name}_mean"] for name in parts])
    system = np.block([[between(first, parts[first], second) for second in parts] for first in parts]) + np.diag(noise)
    dense = joint.evaluate(at).b_mean + np.hstack([between("b", at, name) for name in parts]) @ np.linalg.solve(
        system, anomalies
    )
    found = joint.predict(given, at)
    assert rms((found.b_prediction - dense) / found.b_sd) < 0.05


def test_separate_files_with_other_labels_give_what_one_table_does(scattered, joint, command, tmp_path):
    # The first variable lacks a field, so the two files alone would number their labels differently.
    given = scattered[0][(scattered[0].replicate != "run0") | scattered[0].a.isna()]
    given.drop(columns="b").dropna().to_csv(tmp_path / "a.csv", index=False)
    given.drop(columns="a").dropna().to_csv(tmp_path / "b.csv", index=False)
    at = scattered[1][["lat", "lon", "replicate"]][:40]
    at.to_csv(tmp_path / "at.csv", index=False)
    pickle.loads(pickle.dumps(joint)).save(tmp_path / "model")
    command("predict model --given a.csv b.csv --at at.csv -o predicted.csv")
    command("fill a.csv b.csv --model model --at at.csv -o filled.csv")
    for name in "predicted.csv", "filled.csv":
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), joint.predict(given, at), atol=1e-6)


def test_a_grid_is_filled_better_with_the_other_variable(grids, filled):
    (truth, cloudy), (found, model) = grids, filled
    assert [own["transform"] for own in model.info["variables"]] == [None, "log"]
    for name in model.variables:
        alone = sphericov.fill(cloudy, model=model, value=name)
        assert rms(found[name] - truth[name]) < 0.85 * rms(alone[name] - truth[name])
        is_held = (found[f"{name}_lower"] <= truth[name]) & (truth[name] <= found[f"{name}_upper"])
        assert 0.91 < is_held.where(cloudy[name].isnull()).mean() < 0.99


def test_a_table_helps_a_grid_as_a_second_grid_does(grids, filled):
    cloudy, (found, model) = grids[1], filled
    helped = sphericov.fill([cloudy[["a"]], cloudy.b.to_dataframe().dropna().reset_index()], model=model)
    assert "b" not in helped and rms(helped.a - found.a) < 0.01


def test_an_average_is_surer_with_the_other_variable(grids, filled):
    (truth, cloudy), model = grids, filled[1]
    both, alone = sphericov.average(cloudy, model=model), sphericov.average(cloudy, model=model, value="a")
    exact = pd.Series(truth.a.weighted(np.cos(np.radians(truth.lat))).mean(["lat", "lon"]))
    assert (
        both.a_sd.mean() < 0.8 * alone.sd.mean()
        and exact.between(both.a_lower - 1e-9, both.a_upper + 1e-9).mean() > 0.85
    )


def test_joint_and_paired_modes_are_those_of_the_dense_matrices(grids, filled):
    cells, model = grids[0].a.isel(time=0, drop=True).to_dataframe().reset_index()[["lat", "lon"]], filled[1]
    pairs, root = cells.add_suffix("1").merge(cells.add_suffix("2"), how="cross"), np.cos(np.radians(cells.lat)) ** 0.5

    def block(names):
        return model.covariance(pairs, between=list(names)).covariance.to_numpy().reshape(80, 80) * np.outer(root, root)

    left, _, right = np.linalg.svd(block("ab"))
    found = model.modes(cells, count=1, between="a,b")
    for ours, dense in (found.a_mode1, left[:, 0]), (found.b_mode1, right[0]):
        assert abs(dense @ (ours * root)) > 0.99 * np.linalg.norm(ours * root)
    sizes = {name: np.trace(block(2 * name)) ** 0.5 for name in "ab"}
    whole = np.block([[block(first + second) / sizes[first] / sizes[second] for second in "ab"] for first in "ab"])
    np.testing.assert_allclose(model.modes(count=2).eigenvalue, np.linalg.eigvalsh(whole)[:-3:-1], rtol=0.1)


def test_validation_says_that_the_other_variable_helps(scattered):
    scores = sphericov.validate(scattered[0], **BOTH).set_index(["variable", "held_out", "method"]).rmse
    assert scores["b", "places", "sphericov"] < 0.9 * scores["b", "places", "without the others"]


def test_unrelated_variables_keep_their_own_models(scattered):
    given = scattered[0].copy()
    given.loc[given.b.notna(), "replicate"] = np.roll(given.replicate[given.b.notna()], 8)
    model = sphericov.fit(given, **BOTH, predictor=False)
    assert model.info["correlations"][0]["correlation"] == 0
    assert model.select("b").info["process"] == sphericov.fit(given, value="b", predictor=False).info["process"]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda rows: rows.assign(b=1.8 * rows.a + 32), BOTH, "repeats"),
        (
            lambda rows: rows.assign(replicate=rows.replicate.where(rows.b.isna(), "x" + rows.replicate)),
            BOTH,
            "shares no",
        ),
        (lambda rows: rows, {"value": "a", "joint": True}, "two to six"),
        (lambda rows: rows, {"value": ["a", "b"]}, "joint"),
        (lambda rows: rows, {**BOTH, "estimator": "paper"}, "automatic"),
    ],
)
def test_variables_that_cannot_be_joined_are_refused(scattered, change, options, words):
    with pytest.raises(sphericov.SphericovError, match=words):
        sphericov.fit(change(scattered[0]), **options)

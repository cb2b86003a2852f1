"""The local fields' gradient against finite differences, and the validity of their covariance."""

import numpy as np
import pytest
from local import Pairs, Parameters, Sites
from splines import Array


def example(steps: int) -> tuple[Parameters, Array, Array, Array]:
    rng = np.random.default_rng(0)
    places = rng.normal(size=(1, 60, 3))
    places /= np.linalg.norm(places, axis=-1, keepdims=True)
    shapes = {"sd": (2,), "range": (2,), "rate": (2,), "drift": (3,), "noise": (1,)}
    functions = {"size": (3,), "noise_size": (3,), "ellipse": (3, 6)}
    theta = {name: 0.5 * rng.normal(size=shape) for name, shape in (shapes | functions).items()}
    return theta, places, 1.0 * rng.integers(steps, size=(1, 60)), places


@pytest.mark.parametrize("steps", [1, 3])
def test_the_gradient_matches_finite_differences(steps: int) -> None:
    (theta, *where), rng = example(steps), np.random.default_rng(1)
    slope = rng.normal(size=(1, 60, 60))
    slope += slope.mT

    def value(theta: Parameters) -> float:
        sites = Sites(theta, *where)
        return float(np.vdot(slope, Pairs(sites, sites).covariance + np.diag(sites.noise[0])))

    sites = Sites(theta, *where)
    for name, gradient in Pairs(sites, sites).gradient(slope).items():
        step = 1e-6 * rng.normal(size=theta[name].shape)
        change = (value(theta | {name: theta[name] + step}) - value(theta | {name: theta[name] - step})) / 2
        assert np.vdot(gradient, step) == pytest.approx(change, rel=1e-4), name


def test_the_covariance_is_valid_and_depends_on_the_lag_alone() -> None:
    theta, places, steps, features = example(3)
    now, later = (Sites(theta, places, steps + shift, features) for shift in (0, 5))
    covariance = Pairs(now, now).covariance[0]
    assert np.linalg.eigvalsh(covariance)[0] > 0
    np.testing.assert_allclose(Pairs(later, later).covariance[0], covariance, rtol=1e-9)

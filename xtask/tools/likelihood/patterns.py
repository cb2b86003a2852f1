"""The eigenfunctions of a model's covariance, their scores, and intervals that allow for the bias of smoothing."""

import numpy as np
from model import Model
from scipy.spatial import KDTree
from splines import Array

NODES = 1200


def spiral(count: int) -> Array:
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    return np.stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height], 1)


class Patterns:
    """The leading eigenfunctions within the span of the features, over the sphere or near some sampled places."""

    def __init__(self, model: Model, sampled: Array | None, count: int) -> None:
        self.model, self.nodes, share = model, spiral(NODES), 1.0
        if sampled is not None:
            tree = KDTree(np.unique(sampled, axis=0))
            # A disc of this radius has the area of a grid's cell, and such discs cover most of a scatter.
            reach = 0.6 * np.quantile(tree.query(tree.data, 3)[0][:, 2], 0.9)
            share = np.mean(tree.query(spiral(100_000))[0] < reach)
            self.nodes = spiral(int(NODES / share))
            self.nodes = self.nodes[tree.query(self.nodes)[0] < reach]
        self.area = 4 * np.pi * share / len(self.nodes)
        self.features = model.features(self.nodes)
        self.span, triangle = np.linalg.qr(self.features)
        self.projected = self.area * self.span.T @ model.matrix(self.nodes, self.nodes) @ self.span
        values, vectors = np.linalg.eigh(self.projected)
        self.eigenvalues = values[::-1][:count]
        self.weights = np.linalg.solve(triangle, vectors[:, ::-1][:, :count]) / np.sqrt(self.area)

    def scores(self, places: Array, values: Array) -> tuple[Array, Array]:
        """The best linear prediction of one field's scores, and their standard errors."""
        model = self.model
        cross = self.area * model.matrix(places, self.nodes) @ (self.features @ self.weights)
        noise = model.unit**2 * model.sites(places, np.zeros(len(places))).noise
        weights = np.linalg.solve(model.matrix(places, places) + np.diag(noise), cross)
        return (values - model.mean_at(places)) @ weights, np.sqrt(self.eigenvalues - (weights * cross).sum(0))


def redrawn_modes(model: Model, rng: np.random.Generator) -> Array:
    """A draw of the modes' covariance between features, less its estimate.

    The modes are drawn from their posterior, which holds what smoothing may have taken off them. The covariance of
    their scores comes from resampled fields.
    """
    modes, moments = model.modes, model.modes.moments
    drawn = modes.weights + modes.basis @ (np.sqrt(modes.doubt) * rng.normal(size=modes.doubt.shape))
    # The truth stands to the estimate, which is I, as the estimate does to a resample.
    between = np.linalg.inv(moments[rng.integers(len(moments), size=len(moments))].mean(0))
    return np.asarray(model.unit**2 * (drawn @ between @ drawn.T - modes.covariance(np.eye(len(between)))))


def eigenvalue_draws(patterns: Patterns, count: int, rng: np.random.Generator) -> Array:
    onto = np.sqrt(patterns.area) * patterns.span.T @ patterns.model.enveloped(patterns.features)
    drawn = (patterns.projected + onto @ redrawn_modes(patterns.model, rng) @ onto.T for _ in range(count))
    return np.array([np.linalg.eigvalsh(own)[::-1][: len(patterns.eigenvalues)] for own in drawn])


def moment_draws(model: Model, places: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draws of the mean and of the variance at some places, a row each."""
    features = model.features(places)
    errors = rng.normal(size=(count, len(model.mean))) @ (features @ model.mean_doubt).T
    shapes = model.enveloped(features)
    changes = [np.vecdot(shapes @ redrawn_modes(model, rng), shapes) for _ in range(count)]
    return model.mean_at(places) + model.unit * errors, model.covariance(places, places, 0) + changes

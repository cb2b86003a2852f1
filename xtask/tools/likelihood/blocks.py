"""Samples in blocks, and each part of a model's covariance within them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scores
import splines
from local import Pairs, Sites
from model import Model
from splines import Array, matern

# The error variance of a sample that is only there to make its block as long as the others.
PADDING = 1e8
PAIRS_AT_ONCE = 30_000


@dataclass
class Blocks:
    """Blocks of samples of equal length, which the likelihood takes as independent of each other."""

    places: Array
    steps: Array
    features: Array
    values: Array
    errors: Array

    def __getitem__(self, index: slice) -> "Blocks":
        return Blocks(*(own[index] for own in vars(self).values()))

    def pieces(self) -> Iterator[tuple[slice, "Blocks"]]:
        stride = 1 + PAIRS_AT_ONCE // self.values.shape[1] ** 2
        for start in range(0, len(self.values), stride):
            yield slice(start, start + stride), self[start : start + stride]

    def windows(self, keys: Array, length: int, stride: int) -> "Blocks":
        """Runs of consecutive steps as blocks, latest step first."""
        ends = np.arange(length - 1, len(keys), stride)
        members = ends[keys[ends] - keys[ends - length + 1] == length - 1, None] - np.arange(length)
        joined = Blocks(*(own[members].reshape(len(members), -1, *own.shape[2:]) for own in vars(self).values()))
        return replace(joined, steps=joined.steps - np.repeat(np.arange(length), self.values.shape[1]))

    def distances(self) -> Array:
        return np.asarray(np.sqrt((2 - 2 * self.places @ self.places.mT).clip(0)))


def as_blocks(owners: Array, places: Array, values: Array, errors: Array, features: splines.Features) -> Blocks:
    """A block for each field."""
    counts = np.unique(owners, return_counts=True)[1][:, None]
    position = np.arange(counts.max())
    rows = np.argsort(owners, kind="stable")[np.cumsum(counts)[:, None] - counts + np.minimum(position, counts - 1)]
    real = position < counts
    variances = np.where(real, errors[rows] ** 2, PADDING)
    return Blocks(places[rows], 0.0 * rows, features(places[rows]), real * values[rows], variances)


def diagonal(entries: Array) -> Array:
    return entries[..., None] * np.eye(entries.shape[-1])


def fixed_part(model: Model, blocks: Blocks) -> Array:
    """The covariance of what lasts and of the declared errors."""
    return np.asarray(model.lasting[0] ** 2 * matern(blocks.distances() / model.lasting[1]) + diagonal(blocks.errors))


def local_part(model: Model, blocks: Blocks) -> Array:
    """The covariance of everything but the modes."""
    found = fixed_part(model, blocks)
    for index, piece in blocks.pieces():
        sites = Sites(model.theta, piece.places, piece.steps, piece.features)
        found[index] += Pairs(sites, sites).covariance + diagonal(sites.noise)
    return found


def by_step(model: Model, blocks: Blocks) -> Array:
    """The modes at each sample, in the columns of its own step's scores."""
    own = blocks.steps[..., None, None] == -np.arange(1 - blocks.steps.min())[:, None]
    return np.asarray(
        (own * (model.enveloped(blocks.features) @ model.modes.weights)[..., None, :]).reshape(*blocks.steps.shape, -1)
    )


def modes_part(model: Model, blocks: Blocks) -> Array:
    shapes = by_step(model, blocks)
    between = scores.toeplitz(model.lags, -np.arange(1 - blocks.steps.min())) if shapes.size else np.zeros((0, 0))
    return shapes @ between @ shapes.mT


def whitened(covariance: Array, features: Array, values: Array) -> tuple[Array, Array]:
    inverse = np.linalg.inv(np.linalg.cholesky(covariance))
    return inverse @ features, (inverse @ values[..., None])[..., 0]

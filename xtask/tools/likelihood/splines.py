"""Smooth functions on the sampled region, and the choice of their penalty by evidence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

Array = NDArray[Any]
LANDMARKS = 900


def matern(distance: Array) -> Array:
    """The Matern 3/2 correlation, for distances in units of its range."""
    x = np.sqrt(3) * distance
    return np.asarray((1 + x) * np.exp(-x))


def extent(places: Array) -> float:
    """The root mean square chord between two places."""
    return float(np.sqrt(2 * places.var(0).sum()))


class Features:
    """The leading eigenfunctions of a broad kernel over evenly spread landmarks, each of mean square 1."""

    def __init__(self, places: Array, most: int) -> None:
        places = np.unique(places, axis=0)
        # Each landmark is the place farthest from those before it, which no turn of the sphere changes.
        gaps, chosen = np.linalg.norm(places - places.mean(0), axis=1), list[int]()
        for _ in range(min(LANDMARKS, len(places))):
            chosen.append(int(gaps.argmax()))
            newest = np.linalg.norm(places - places[chosen[-1]], axis=1)
            gaps = np.minimum(gaps, newest) if len(chosen) > 1 else newest
        self.landmarks, self.range = places[chosen], 0.4 * extent(places)
        values, vectors = np.linalg.eigh(matern(cdist(self.landmarks, self.landmarks) / self.range))
        self.weights = (np.sqrt(len(chosen)) * vectors / values)[:, ::-1][:, :most]

    def __call__(self, places: Array) -> Array:
        values = matern(cdist(places.reshape(-1, 3), self.landmarks) / self.range) @ self.weights
        return np.asarray(values.reshape(*places.shape[:-1], self.weights.shape[1]))


def spectrum(knee: float, power: float, count: int) -> Array:
    """1/D² for feature m, as (1 + m/knee)^-power. A harmonic's degree grows as √m, so this is Sobolev's operator."""
    return np.asarray((1 + np.arange(count) / knee) ** -power)


# The operators on offer, as their knees and powers.
USUAL = (10.0, 2.5)
SHAPES = np.array([(knee, power) for knee in (1.5, 4, 10, 25, 60, 150) for power in (1.7, 2.5, 3.5, 5, 7)])


def odds(centre: Array, widths: list[float]) -> Array:
    """The log of a prior over the operators, up to a constant."""
    return np.asarray(-0.5 * ((np.log(SHAPES / centre) / widths) ** 2).sum(1))


ODDS = odds(np.array(USUAL), [1.5, 0.7])


def evidence(information: Array, loads: Array, variances: Array) -> Array:
    """½ Σ h² v / (1 + λ v) - ln(1 + λ v), for log likelihoods Σ h w - ½ λ w² and priors N(0, v).

    It has a row for each row v of variances, and a column for each column h of loads.
    """
    growth = 1 + variances * information
    return np.asarray(0.5 * ((variances / growth) @ loads**2 - np.log(growth).sum(1)[:, None]))


def choose(information: Array, loads: Array, spectra: Array) -> Array:
    """For each column of loads, the multiple of a spectrum with the most evidence, near the one that suits them all."""
    sizes = np.geomspace(1e-3, 1e7, 80)[:, None, None] / (spectra * information).max(1, keepdims=True)
    variances = (sizes * spectra).reshape(-1, len(information))
    found = evidence(information, loads, variances)
    together = found.reshape(len(sizes), len(spectra), -1).max(0).sum(1) + ODDS
    near = np.tile(odds(SHAPES[together.argmax()], [0.4, 0.15]), len(sizes))
    return np.asarray(variances[(found + near[:, None]).argmax(0)].T)


def divergence(means: Array, doubt: Array, variances: Array) -> Array:
    """Kullback and Leibler's, of each column's posterior from its prior."""
    return np.asarray(0.5 * ((means**2 + doubt) / variances - 1 + np.log(variances / doubt)).sum(0))


def spectra(count: int) -> Array:
    return np.array([spectrum(knee, power, count) for knee, power in SHAPES])


class Basis:
    """Combinations of the features, smoothest first, that are orthogonal in a Gram matrix and in the usual penalty."""

    def __init__(self, gram: Array) -> None:
        usual = spectrum(*USUAL, len(gram))
        information, vectors = np.linalg.eigh(np.sqrt(np.outer(usual, usual)) * gram)
        self.weights: Array = np.sqrt(np.outer(usual, 1 / usual)) * vectors[:, ::-1]
        self.information: Array = information[::-1].clip(0) / usual
        self.spectra = spectra(len(gram))

    def variances(self, loads: Array) -> Array:
        return choose(self.information, loads, self.spectra)

    def doubt(self, variances: Array) -> Array:
        """The posterior variances that these prior ones leave."""
        return np.asarray(variances / (1 + self.information[:, None] * variances))

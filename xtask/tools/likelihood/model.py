"""The fitted model, and everything that is answered from it."""

from dataclasses import dataclass

import local
import modes
import numpy as np
import scores
from scipy.spatial.distance import cdist
from splines import Array, Features, matern


@dataclass
class Model:
    """y = offset + unit·(mean + modes·scores + local fields + noise)."""

    offset: float
    unit: float
    features: Features
    mean: Array
    # A root of the posterior covariance of the mean's coefficients.
    mean_doubt: Array
    # The standard deviation and the range of what lasts, but is too fine for the mean's spline.
    lasting: Array
    modes: modes.Modes
    # The scores' autocovariances from lag 0.
    lags: Array
    theta: local.Parameters
    # The coefficients of the log of a function that multiplies every mode.
    envelope: Array
    noise: float = 0.0
    has_settled: bool = False

    @staticmethod
    def empty(offset: float, unit: float, features: Features) -> "Model":
        size = features.weights.shape[1]
        mean, lasting, lags = np.zeros(size), np.array([0.0, 1.0]), np.ones((1, 0, 0))
        return Model(offset, unit, features, mean, np.eye(size), lasting, modes.none(size), lags, {}, np.zeros(0))

    def sites(self, places: Array, steps: Array) -> local.Sites:
        return local.Sites(self.theta, places, steps, self.features(places))

    def mean_at(self, places: Array) -> Array:
        return np.asarray(self.offset + self.unit * self.features(places) @ self.mean)

    def enveloped(self, features: Array) -> Array:
        """The features that the modes are made of."""
        return np.asarray(features * np.exp(features[..., : len(self.envelope)] @ self.envelope)[..., None])

    def smooth(self, first: Array, second: Array, lag: int) -> Array:
        """The modes' covariance between features and others `lag` steps earlier, averaged over the doubt about them."""
        if not self.modes.weights.size or (lag and len(self.lags) == 1):
            return np.zeros((*first.shape[:-1], second.shape[-2]))
        between = self.lags[0] if lag == 0 else scores.extended(self.lags, abs(lag))[abs(lag)]
        middle = self.modes.covariance(between if lag >= 0 else between.T)
        return np.asarray(np.tensordot(self.enveloped(first), middle, 1) @ self.enveloped(second).mT)

    def covariance(self, u: Array, v: Array, lag: int) -> Array:
        """Between the field at each u and the field `lag` steps earlier at its v."""
        if len(u) > 10_000:
            return np.concatenate([self.covariance(u[own], v[own], lag) for own in np.array_split(range(len(u)), 4)])
        first, second = (self.sites(at[:, None], np.full((len(u), 1), step)) for at, step in ((u, lag), (v, 0)))
        both = local.Pairs(first, second).covariance + self.smooth(first.features, second.features, lag)
        return np.asarray(self.unit**2 * both[:, 0, 0])

    def matrix(self, u: Array, v: Array) -> Array:
        """The covariance between every u and every v, in one step."""
        second, rows = self.sites(v, np.zeros(len(v))), []
        for own in np.array_split(u, 1 + len(u) * len(v) // 30_000):
            first = self.sites(own, np.zeros(len(own)))
            rows.append(local.Pairs(first, second).covariance + self.smooth(first.features, second.features, 0))
        return np.asarray(self.unit**2 * np.vstack(rows))

    def predict(self, places: Array, steps: Array, values: Array, errors: Array) -> tuple[Array, Array, Array]:
        """Kriging at the sites after those that have values: the mean, and the variances of the field and the noise."""
        sites, seen = self.sites(places, steps), len(values)
        joint = local.Pairs(sites, sites).covariance + self.lasting[0] ** 2 * matern(
            cdist(places, places) / self.lasting[1]
        )
        joint += (sites.features @ self.mean_doubt) @ (sites.features @ self.mean_doubt).T
        for later in np.unique(steps):
            for earlier in np.unique(steps):
                rows, columns = steps == later, steps == earlier
                lag = int(later - earlier)
                joint[np.ix_(rows, columns)] += self.smooth(sites.features[rows], sites.features[columns], lag)
        noise = np.diag(sites.noise[:seen] + (errors / self.unit) ** 2)
        weights, mean = np.linalg.solve(joint[:seen, :seen] + noise, joint[:seen, seen:]), self.mean_at(places)
        variance = np.diag(joint)[seen:] - (weights * joint[:seen, seen:]).sum(0)
        return (
            mean[seen:] + (values - mean[:seen]) @ weights,
            self.unit**2 * variance,
            self.unit**2 * sites.noise[seen:],
        )

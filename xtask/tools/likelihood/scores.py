"""The autoregression that the modes' scores follow, by EM on windows of consecutive steps."""

import numpy as np
from splines import Array


def toeplitz(lags: Array, steps: Array) -> Array:
    """The covariance of the scores at some steps, from Γ_h = Cov(a(t + h), a(t))."""
    apart = np.subtract.outer(steps, steps)
    own = np.take(lags, abs(apart).astype(int), 0)
    blocks = np.where((apart >= 0)[..., None, None], own, own.mT)
    return np.asarray(blocks.transpose(0, 2, 1, 3).reshape(len(steps) * lags.shape[1], -1))


def autocovariances(coefficients: Array, shocks: Array) -> Array:
    """Γ_0 to Γ_p of a(t) = coefficients·(a(t-1), ..., a(t-p)) + shock, rescaled so that Γ_0 = I."""
    count, size = coefficients.shape
    companion = np.vstack([coefficients, np.eye(size - count, size)])
    # Multiplying lag h by c^h multiplies every root by c.
    damping = min(1, 0.998 / (abs(np.linalg.eigvals(companion)).max() + 1e-12))
    companion[:count] *= damping ** (1 + np.arange(size) // count)
    state, power = np.pad(shocks, (0, size - count)), companion
    for _ in range(14):
        state, power = state + power @ state @ power.T, power @ power
    lags = np.stack(np.hsplit(np.hstack([state[:count, :count], (companion @ state)[:count]]), size // count + 1))
    values, vectors = np.linalg.eigh(lags[0])
    root = vectors / np.sqrt(values) @ vectors.T
    return np.asarray(root @ lags @ root)


def extended(lags: Array, longest: int) -> Array:
    """The autocovariances up to a longer lag, by the Yule-Walker recursion."""
    order, found = len(lags) - 1, list(lags)
    coefficients = np.linalg.solve(toeplitz(lags, -np.arange(order * 1.0)), np.hstack(found[1:]).T).T
    while len(found) <= longest:
        found.append(coefficients @ np.vstack(found[: -order - 1 : -1]))
    return np.array(found)


def improve(lags: Array, grams: Array, loads: Array, sweeps: int) -> Array:
    """Each window has the log likelihood loadᵀa - ½ aᵀ·gram·a for its scores a, latest step first."""
    order, count, windows = len(lags) - 1, lags.shape[1], len(grams)
    # Coefficients share a prior variance if they are at one lag, and both on the diagonal or both off it.
    groups = 2 * np.repeat(np.arange(order), count) + np.tile(np.eye(count, dtype=int), order)
    variances = np.tile([0.01, 0.3], order)
    for _ in range(sweeps):
        spread = np.linalg.inv(grams + np.linalg.inv(toeplitz(lags, -np.arange(order + 1.0))))
        scores = (spread @ loads[..., None])[..., 0]
        moment = spread.sum(0) + scores.T @ scores
        now, cross, past = moment[:count, :count], moment[:count, count:], moment[count:, count:]
        noise = np.diag(now - cross @ np.linalg.solve(past, cross.T)) / windows
        doubt = np.linalg.inv(past / noise[:, None, None] + np.eye(order * count) / variances[groups][:, None])
        coefficients = (doubt @ cross[..., None])[..., 0] / noise[:, None]
        squares = coefficients**2 + np.einsum("kii->ki", doubt)
        sums, sizes = (np.bincount(groups.ravel(), own, 2 * order) for own in (squares.ravel(), None))
        variances = (sums + 1e-4) / (sizes + 1e-2)
        explained = coefficients @ cross.T
        lags = autocovariances(coefficients, now - explained - explained.T + coefficients @ past @ coefficients.T)
    return lags

"""What does not change in time: a spline, and a field that is too fine for it."""

import numpy as np
import splines
from blocks import PADDING, Blocks, whitened
from model import Model
from splines import Array, matern


def fit_mean(model: Model, fields: Blocks, covariance: Array) -> float:
    """Generalised least squares, with the operator and the penalty that have the most evidence.

    Gives the divergence of the mean's posterior from its prior.
    """
    phi, y = whitened(covariance, fields.features, fields.values)
    rows = phi.reshape(y.size, -1)
    gram, loads, best = rows.T @ rows, rows.T @ y.ravel(), -np.inf
    # The modes leave little information in their own directions, so no one basis can serve all the operators.
    for spectrum, odds in zip(splines.spectra(len(gram)), splines.ODDS, strict=True):
        information, vectors = np.linalg.eigh(np.sqrt(np.outer(spectrum, spectrum)) * gram)
        basis, information = np.sqrt(spectrum)[:, None] * vectors, information.clip(0)
        sizes = np.geomspace(1e-3, 1e10, 100)[:, None] / information.max() * np.ones(len(gram))
        evidence = odds + splines.evidence(information, basis.T @ loads[:, None], sizes)[:, 0]
        if evidence.max() > best:
            best, variances = evidence.max(), sizes[evidence.argmax()]
            doubt = variances / (1 + information * variances)
            weights = doubt * (basis.T @ loads)
            model.mean, model.mean_doubt = basis @ weights, basis * np.sqrt(doubt)
    return float(splines.divergence(weights, doubt, variances))


def patches(places: Array, members: Array, size: int) -> list[Array]:
    """Compact sets of so many places, by halving along the longest axis."""
    if len(members) < 2 * size:
        return [members[:size]] if len(members) >= size else []
    own = places[members.astype(int)]
    order = members[np.argsort(own @ np.linalg.eigh(np.cov(own.T))[1][:, -1], kind="stable")]
    half = len(members) // size // 2 * size
    return patches(places, order[:half], size) + patches(places, order[half:], size)


def fit_lasting(model: Model, fields: Blocks, residuals: Array, variances: Array, keys: Array, apart: int) -> None:
    """From near samples of fields that are far apart in time, which have nothing else in common."""
    real = fields.errors < PADDING
    places, z = fields.places[real], residuals[real]
    members = np.array(patches(places, np.arange(len(z) * 1.0), 40), int)
    distance = np.sqrt((2 - 2 * places[members] @ places[members].mT).clip(0))
    times = np.broadcast_to(keys[:, None], real.shape)[real][members]
    used = np.triu(abs(times[:, :, None] - times[:, None]) > apart)
    z, weights = z[members], 1 / variances[real][members]
    products, weights = (z[:, :, None] * z[:, None])[used], (weights[:, :, None] * weights[:, None])[used]
    # Weighted least squares on the products, with the gain that Schwarz's criterion asks of two parameters.
    best, model.lasting = 2 * np.log(len(products) + 1), np.array([0.0, 1.0])
    for length in np.median(distance) * np.geomspace(0.1, 3, 12) + 1e-9:
        shape = matern(distance[used] / length)
        load, information = (weights * shape) @ products, (weights * shape) @ shape + 1e-12
        if load > 0 and load**2 / information > best:
            best, model.lasting = load**2 / information, np.array([np.sqrt(load / information), length])

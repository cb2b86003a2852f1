"""Modes by variational EM, for fields y = Φ W a + white noise.

Every mode's posterior precision is taken as ΦᵀΦ over all fields, plus its own penalty. One basis then makes all of them
diagonal, so a sweep costs a few products of Φ with W and needs no Gram matrix for each field.
"""

from dataclasses import dataclass

import numpy as np
from splines import USUAL, Array, Basis, divergence, spectrum

SWEEPS = 10
# What a mode must gain to be kept: about the log of the number of priors that it could choose from.
LEAST_GAIN = 6


@dataclass
class Modes:
    """Each mode's coefficients on the features are its `weights`, plus `basis` times errors of variance `doubt`."""

    weights: Array
    basis: Array
    doubt: Array
    # The posterior second moment of each field's scores.
    moments: Array
    # Of the modes' posterior from their prior.
    divergence: float = 0.0

    def covariance(self, between: Array) -> Array:
        """Between the features, averaged over the doubt, for scores with this covariance."""
        doubt = self.basis * (self.doubt @ np.diag(between)) @ self.basis.T
        return np.asarray(self.weights @ between @ self.weights.T + doubt)


def none(size: int) -> Modes:
    return Modes(np.zeros((size, 0)), np.eye(size), np.zeros((size, 0)), np.zeros((1, 0, 0)))


def newcomers(psi: Array, y: Array, w: Array, basis: Basis, count: int) -> Array:
    """The leading eigenvectors of the paper's smoothed products, for what the modes w leave of the fields."""
    shapes, root = psi @ w, np.sqrt(spectrum(*USUAL, len(w)))
    y = y - (shapes @ np.linalg.solve(shapes.mT @ shapes + np.eye(w.shape[1]), shapes.mT @ y[..., None]))[..., 0]
    loads, own = root * (y[:, None] @ psi)[:, 0], root * (psi * y[..., None]).reshape(y.size, -1)
    each = root**2 * basis.information / len(y)
    smooth = (loads.T @ loads - own.T @ own) / len(y) / (np.outer(each, each) + each[:32][-1] ** 2)
    values, vectors = np.linalg.eigh(smooth)
    return np.asarray(root[:, None] * vectors[:, ::-1][:, :count] * np.sqrt(abs(values[::-1][:count])))


def improve(modes: Modes, phi: Array, y: Array, added: int) -> Modes:
    """Adds some modes, makes some sweeps, and drops the modes that have no evidence."""
    rows = phi.reshape(y.size, -1)
    basis = Basis(rows.T @ rows)
    psi, w, information = phi @ basis.weights, np.linalg.solve(basis.weights, modes.weights), basis.information[:, None]
    w = np.hstack([w, newcomers(psi, y, w, basis, added)])
    flat, squares, doubt = psi.reshape(rows.shape), (psi**2).sum(1), 0 * w
    for sweep in range(SWEEPS):
        if not w.size:
            break
        # The scores' posterior, with the doubt about the modes counted in.
        shapes = psi @ w
        spread = np.linalg.inv(shapes.mT @ shapes + (1 + squares @ doubt)[:, None] * np.eye(w.shape[1]))
        scores = (spread @ shapes.mT @ y[..., None])[..., 0]
        moments = spread + scores[:, :, None] * scores[:, None]
        # Parameter expansion: whiten the scores, and make the modes orthogonal in the usual penalty.
        root, usual = np.linalg.cholesky(moments.mean(0)), spectrum(*USUAL, len(w))[:, None]
        expected = np.diag((doubt / usual).sum(0)) + w.T @ (w / usual)
        root = root @ np.linalg.eigh(root.T @ expected @ root)[1][:, ::-1]
        inverse = np.linalg.inv(root)
        w, scores, moments = w @ root, scores @ inverse.T, inverse @ moments @ inverse.T
        slope = flat.T @ (y[..., None] * scores[:, None] - psi @ w @ moments).reshape(y.size, -1)
        variances = basis.variances(slope + information * w)
        doubt = basis.doubt(variances)
        # Conjugate gradients on the penalised least squares of all the modes at once.
        residual = slope - w / variances
        direction = step = doubt * residual
        for _ in range(3):
            image = flat.T @ (psi @ direction @ moments).reshape(y.size, -1) + direction / variances
            before = np.vdot(residual, step)
            length = before / np.vdot(direction, image)
            w, residual = w + length * direction, residual - length * image
            step = doubt * residual
            direction = step + np.vdot(residual, step) / before * direction
        kept = (variances * information).max(0) > 0.1
        if sweep == SWEEPS - 3:
            # A mode's share of the variational bound: its own evidence, less the divergence of its scores.
            evidence = 0.5 * (w**2 / doubt - np.log1p(information * variances)).sum(0)
            kept &= evidence + 0.5 * np.log(np.einsum("bkk->bk", inverse @ spread @ inverse.T)).sum(0) > LEAST_GAIN
        cost = divergence(w, doubt, variances)[kept].sum()
        w, doubt, moments = w[:, kept], doubt[:, kept], moments[:, kept][:, :, kept]
    return Modes(basis.weights @ w, basis.weights, doubt, moments, cost) if w.size else none(len(w))

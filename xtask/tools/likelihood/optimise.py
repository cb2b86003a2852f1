"""Raising the likelihood over the parameters of the local fields and the noise."""

import numpy as np
import splines
from blocks import Blocks, diagonal, fixed_part, modes_part
from local import Pairs, Parameters, Sites
from model import Model
from scipy.optimize import minimize
from splines import Array

# The parameters that are the coefficients of functions of place. Evidence sets their priors.
FUNCTIONS = ("size", "noise_size", "ellipse")
# Of one search. The next round goes on from where it stopped.
ITERATIONS = 8


def variances_by_evidence(information: Array, loads: Array) -> Array:
    """The prior variance of a function's coefficients, from a diagonal information."""
    spectra = np.repeat(splines.spectra(len(loads)), loads.size // len(loads), 1)
    return splines.choose(information.ravel(), loads.reshape(-1, 1), spectra).reshape(loads.shape).clip(max=0.1)


def maximise(
    model: Model,
    blocks: Blocks,
    priors: dict[str, tuple[Array, Array]],
) -> float:
    """Raises the likelihood over the parameters that have priors, each a mean and a variance. Gives its evidence."""
    residuals = blocks.values - blocks.features @ model.mean
    fixed = fixed_part(model, blocks) + modes_part(model, blocks)
    # Residuals from fitted splines are too small by the doubt about those splines.
    of_mean, of_modes = (
        blocks.features @ model.mean_doubt,
        model.enveloped(blocks.features) @ model.modes.basis * np.sqrt(model.modes.doubt.sum(1)),
    )
    moments = residuals[:, :, None] * residuals[:, None] + of_mean @ of_mean.mT
    moments += of_modes @ of_modes.mT * (blocks.steps[:, :, None] == blocks.steps[:, None])

    def loss(theta: Parameters) -> tuple[float, Parameters]:
        """½ ln|C| + ½ tr(C⁻¹ M), and each block's gradient."""
        value, slopes = 0.0, []
        for index, piece in blocks.pieces():
            sites = Sites(theta, piece.places, piece.steps, piece.features)
            pairs = Pairs(sites, sites)
            covariance = fixed[index] + pairs.covariance + diagonal(sites.noise)
            precision = np.linalg.inv(covariance)
            value += 0.5 * (np.linalg.slogdet(covariance)[1].sum() + np.vdot(precision, moments[index]))
            slopes.append(pairs.gradient(0.5 * (precision - precision @ moments[index] @ precision)))
        return value, {name: np.concatenate([own[name] for own in slopes]) for name in priors}

    # The spread of the blocks' gradients estimates the information, which scales the search and sets the penalties.
    slopes = loss(model.theta)[1]
    information = {name: len(own) * own.var(0) + 1e-9 for name, own in slopes.items()}
    for name in set(FUNCTIONS).intersection(priors):
        loads = information[name] * model.theta[name] - slopes[name].sum(0)
        priors[name] = (0 * loads, variances_by_evidence(information[name], loads))

    def flat(named: Parameters) -> Array:
        return np.concatenate([np.broadcast_to(named[name], model.theta[name].shape).ravel() for name in priors])

    centre, variance = (flat({name: own[i] for name, own in priors.items()}) for i in (0, 1))
    origin, scale = flat(model.theta), (flat(information) + 1 / variance + 4) ** -0.5

    def named(x: Array) -> Parameters:
        parts = np.split(origin + scale * x, np.cumsum([model.theta[name].size for name in priors])[:-1])
        return model.theta | {
            name: own.reshape(model.theta[name].shape) for name, own in zip(priors, parts, strict=True)
        }

    def objective(x: Array) -> tuple[float, Array]:
        value, slopes = loss(named(x))
        away = origin + scale * x - centre
        slope = flat({name: own.sum(0) for name, own in slopes.items()}) + away / variance
        return value + 0.5 * float(away @ (away / variance)), scale * slope

    found = minimize(objective, 0 * origin, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS, "gtol": 0.1})
    model.theta = named(found.x)
    return float(-found.fun - 0.5 * np.log1p(flat(information) * variance).sum())

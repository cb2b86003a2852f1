"""One penalised likelihood, raised in turns over the modes, the mean and the local fields, and then over time.

    y(u, t) = mean(u) + e(u) Σ_k a_k(t) w_k(u) + s(u) Σ_j F_j(u, t) + noise

The w_k are splines, the scores a_k follow an autoregression, and the F_j are the local fields. The envelope e is the
size that local fields have when they are fitted alone. Everything at lag 0 is fitted as if the fields were independent.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import modes
import numpy as np
import scores
import splines
from blocks import PADDING, Blocks, as_blocks, by_step, diagonal, local_part, modes_part, whitened
from local import Sites
from mean import fit_lasting, fit_mean
from model import Model
from optimise import FUNCTIONS, maximise
from splines import Array, matern

FEATURES, SIZE_FEATURES, ELLIPSE_FEATURES = 300, 100, 36
# The most modes, and how many new ones each round tries.
MODES, BIRTHS = 20, 4
# Modes and local fields can stand in for each other, so the local fields start once with a small share of the variance
# and once with a large one. The start with more evidence after TRIAL rounds is kept.
SHARES, TRIAL = (0.05, 0.6), 3
# The fit ends when a round changes the covariance by less than this share, or else after so many rounds.
SETTLED, ROUNDS = 0.015, 16


def ladder(fields: Blocks) -> Array:
    """The logs of ranges that fall by threes, from half the extent to the spacing of a field's closer samples."""
    real = fields.errors < PADDING
    distances = np.where(real[:, None] & (fields.distances() > 1e-6), fields.distances(), 2.0)
    longest, shortest = 0.5 * splines.extent(fields.places[real]), np.quantile(distances.min(2)[real], 0.1)
    return np.asarray(np.log(longest) - np.log(3) * np.arange(max(1 + int(np.log(longest / shortest) / np.log(3)), 2)))


def begin(model: Model, fields: Blocks, share: float) -> dict[str, tuple[Array, Array]]:
    """Starts with no modes, and with a share of the variance spread evenly over the ranges. Gives the priors."""
    size, ranges = fields.features.shape[-1], ladder(fields)
    fit_mean(model, fields, 0.5 * matern(fields.distances() / np.exp(ranges[0])) + diagonal(0.5 + fields.errors))
    trusted = fields.errors <= np.median(fields.errors[fields.errors < PADDING])
    log_sd = np.log(np.std((fields.values - fields.features @ model.mean)[trusted]))
    model.theta = {
        "sd": np.full(len(ranges), log_sd + 0.5 * np.log(share / len(ranges))),
        "range": ranges,
        "rate": np.full(len(ranges), 5.0),
        "drift": np.zeros(3),
        "noise": np.array([log_sd - 1.5]),
        "size": np.zeros(min(size, SIZE_FEATURES)),
        "noise_size": np.zeros(min(size, SIZE_FEATURES)),
        "ellipse": np.zeros((min(size, ELLIPSE_FEATURES), 6)),
    }
    wide = np.array(4.0)
    return {"sd": (log_sd - 2.5, wide), "range": (ranges, np.array(0.15)), "noise": (log_sd - 1.5, wide)}


def envelope(model: Model, fields: Blocks) -> Array:
    """The size of local fields that stand alone. A mode that lives in a small region is unlikely without it."""
    priors = begin(model, fields, SHARES[-1])
    for names in (), ("size", "noise_size"), ("size", "noise_size"):
        maximise(model, fields, priors | dict.fromkeys(names, priors["sd"]))
    return model.theta["size"]


def rounds(model: Model, fields: Blocks, keys: Array, is_series: bool, share: float) -> Iterator[tuple[float, Model]]:
    """The evidence and the model after each round, from one start."""
    priors, added = begin(model, fields, share), MODES
    while True:
        rest = local_part(model, fields)
        phi, y = whitened(rest, model.enveloped(fields.features), fields.values - fields.features @ model.mean)
        room = min(MODES, len(keys) // 4) - model.modes.weights.shape[1]
        model.modes = modes.improve(model.modes, phi, y, min(room, added))
        model.lags = np.eye(model.modes.weights.shape[1])[None]
        whole = rest + modes_part(model, fields)
        divergence = fit_mean(model, fields, whole) + model.modes.divergence
        residuals = fields.values - fields.features @ model.mean
        fit_lasting(model, fields, residuals, np.einsum("bii->bi", whole), keys, 12 * is_series)
        yield maximise(model, fields, priors) - divergence, model
        # The functions of place come in once the rest is roughly right.
        priors, added = priors | dict.fromkeys(FUNCTIONS, priors["sd"]), BIRTHS


def fit_in_time(model: Model, fields: Blocks, keys: Array, order: int) -> None:
    """The local fields' decay and drift, and the scores' autoregression, with lag 0 held as it is."""
    count = model.modes.weights.shape[1]
    model.lags = 0.6 ** np.arange(order + 1.0)[:, None, None] * np.eye(count)
    model.theta["rate"][:] = -0.7
    fields = replace(fields, values=fields.values - fields.features @ model.mean)
    centred = replace(model, mean=0 * model.mean)
    pairs, windows = fields.windows(keys, 2, 2), fields.windows(keys, order + 1, 1)
    priors = {
        "rate": (np.array(-0.7), np.array(2.0)),
        "drift": (np.array(0.0), np.exp(2 * model.theta["range"][0]) / 9),
    }
    for _ in range(2):
        if count:
            shapes, y = whitened(local_part(centred, windows), by_step(centred, windows), windows.values)
            centred.lags = scores.improve(centred.lags, shapes.mT @ shapes, (y[:, None] @ shapes)[:, 0], 15)
        maximise(centred, pairs, priors)
    model.lags, model.theta = centred.lags, centred.theta


def fit(owners: Array, places: Array, values: Array, errors: Array, is_series: bool, order: int) -> Model:
    """`owners` has each sample's step or replicate, as a whole number."""
    keys, trusted = np.unique(owners), values[errors <= np.median(errors)]
    model = Model.empty(trusted.mean(), trusted.std(), splines.Features(places, min(FEATURES, len(values) // 3)))
    fields = as_blocks(owners, places, (values - model.offset) / model.unit, errors / model.unit, model.features)
    model.envelope = envelope(replace(model), fields)
    starts = [rounds(replace(model), fields, keys, is_series, share) for share in SHARES]
    tried = [list(islice(own, TRIAL))[-1][0] for own in starts]
    probes, before = model.features.landmarks[:100], np.zeros(1)
    for _, model in islice(starts[np.argmax(tried)], ROUNDS - TRIAL):
        now = model.matrix(probes, probes)
        model.has_settled, before = bool(np.linalg.norm(now - before) < SETTLED * np.linalg.norm(now)), now
        if model.has_settled:
            break
    noise = Sites(model.theta, fields.places, fields.steps, fields.features).noise
    model.noise = model.unit**2 * noise[fields.errors < PADDING].mean()
    if order:
        fit_in_time(model, fields, keys, order)
    return model

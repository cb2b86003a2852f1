"""Local fields over a ladder of ranges, with a size and an ellipse that vary with place, a drift, and noise.

With a matrix Σ at each site and S their mean over a pair (Paciorek and Schervish 2006),

    C = s(u) s(v) (|Σ_u| |Σ_v|)^¼ |S|^-½ Σ_j σ_j² exp(-r_j |h|) Matern(√(dᵀ S⁻¹ d) / ρ_j)

for sites h steps apart. d is the chord between them in a frame that turns with the drift. Σ is a matrix of the space
around the sphere, so nothing depends on where the poles are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from splines import Array

Parameters = dict[str, Array]
# The distinct entries of a symmetric matrix.
ENTRIES = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
UNITS = np.zeros((6, 3, 3))
for _k, (_i, _j) in enumerate(ENTRIES):
    UNITS[_k, _i, _j] = UNITS[_k, _j, _i] = 1 if _i == _j else 0.5**0.5


def turned(drift: Array, steps: Array, places: Array, ellipses: Array) -> tuple[Array, Array]:
    """Places and ellipses in the frame that turns with the drift."""
    if not steps.any():
        return places, ellipses
    turn = Rotation.from_rotvec(-steps.reshape(-1, 1) * drift).as_matrix().reshape(*steps.shape, 3, 3)
    return (turn @ places[..., None])[..., 0], turn @ ellipses @ turn.mT


class Sites:
    """Blocks of places, each at a step and with its features, under some parameters."""

    def __init__(self, theta: Parameters, places: Array, steps: Array, features: Array) -> None:
        self.theta, self.places, self.steps, self.features = theta, places, steps, features
        self.log_size = features[..., : len(theta["size"])] @ theta["size"]
        # Σ = A², with A = I + H + H²/2 for a symmetric H in the tangent plane. A is positive whatever H is.
        self.tangent = np.eye(3) - places[..., :, None] * places[..., None, :]
        entries = features[..., : len(theta["ellipse"])] @ theta["ellipse"]
        self.stretch = self.tangent @ np.tensordot(entries, UNITS, 1) @ self.tangent
        self.root = np.eye(3) + self.stretch + self.stretch @ self.stretch / 2
        self.at, self.ellipses = turned(theta["drift"], steps, places, self.root @ self.root)
        self.weight = np.exp(self.log_size) * np.linalg.det(self.ellipses) ** 0.25
        own = features[..., : len(theta["noise_size"])] @ theta["noise_size"]
        self.noise = np.exp(2 * (theta["noise"] + self.log_size + own))


@dataclass
class Rung:
    value: Array
    by_range: Array
    by_square: Array


class Pairs:
    """The covariance between every two sites of two lists of blocks."""

    def __init__(self, first: Sites, second: Sites) -> None:
        self.first, theta = first, first.theta
        a, b, c, d, e, f = (
            (first.ellipses[..., :, None, i, j] + second.ellipses[..., None, :, i, j]) / 2 for i, j in ENTRIES
        )
        adjugate = [b * c - f * f, a * c - e * e, a * b - d * d, e * f - c * d, d * f - b * e, d * e - a * f]
        reciprocal = 1 / (a * adjugate[0] + d * adjugate[3] + e * adjugate[4])
        self.inverse = a, b, c, d, e, f = [entry * reciprocal for entry in adjugate]
        x, y, z = (first.at[..., :, None, i] - second.at[..., None, :, i] for i in range(3))
        self.solved = [a * x + d * y + e * z, d * x + b * y + f * z, e * x + f * y + c * z]
        distance = np.sqrt(3 * abs(x * self.solved[0] + y * self.solved[1] + z * self.solved[2]))
        size = first.weight[..., :, None] * second.weight[..., None, :] * np.sqrt(reciprocal)
        self.lag = abs(first.steps[..., :, None] - second.steps[..., None, :])
        self.rungs = []
        for log_sd, log_range, log_rate in zip(theta["sd"], theta["range"], theta["rate"], strict=True):
            x = distance * np.exp(-log_range)
            tail = size * np.exp(2 * log_sd - x - np.exp(log_rate) * self.lag)
            self.rungs.append(Rung((1 + x) * tail, x * x * tail, -1.5 * np.exp(-2 * log_range) * tail))
        self.covariance: Array = np.sum([rung.value for rung in self.rungs], 0)

    def gradient(self, slope: Array) -> Parameters:
        """For each block of sites paired with itself, the derivatives of Σ slope ∘ (covariance + noise)."""
        sites, theta = self.first, self.first.theta

        def total(terms: list[Array]) -> Array:
            return np.stack([np.einsum("bij,bij->b", slope, term) for term in terms], 1)

        weighted, by_square = slope * self.covariance, slope * sum(rung.by_square for rung in self.rungs)
        by_noise = 2 * np.einsum("bii->bi", slope) * sites.noise
        rows = weighted.sum(-1)
        # By Σ_u: ½ C (Σ_u⁻¹ - S⁻¹) - ∂C/∂q · S⁻¹d dᵀS⁻¹, summed over the other site, where q = dᵀS⁻¹d.
        pulls = [by_square * z for z in self.solved]
        by_ellipse = 0.5 * rows[..., None, None] * np.linalg.inv(sites.ellipses)
        for inverse, (i, j) in zip(self.inverse, ENTRIES, strict=True):
            by_ellipse[..., i, j] -= 0.5 * np.vecdot(weighted, inverse) + np.vecdot(pulls[i], self.solved[j])
            by_ellipse[..., j, i] = by_ellipse[..., i, j]
        if sites.steps.any():
            by_place, plain = 4 * np.stack([pull.sum(-1) for pull in pulls], -1), sites.root @ sites.root
            moved = [turned(theta["drift"] + 1e-7 * axis, sites.steps, sites.places, plain) for axis in np.eye(3)]
            changes = [
                (by_place * (at - sites.at)).sum((1, 2)) + (by_ellipse * (own - sites.ellipses)).sum((1, 2, 3))
                for at, own in moved
            ]
            by_rate = -np.exp(theta["rate"]) * total([rung.value * self.lag for rung in self.rungs])
            return {"rate": by_rate, "drift": 1e7 * np.stack(changes, 1)}
        by_root = by_ellipse @ sites.root + sites.root @ by_ellipse
        by_stretch = by_root + (by_root @ sites.stretch + sites.stretch @ by_root) / 2
        by_entry = np.tensordot(sites.tangent @ by_stretch @ sites.tangent, UNITS, ((-2, -1), (1, 2)))
        by_size = 2 * rows + by_noise
        return {
            "sd": 2 * total([rung.value for rung in self.rungs]),
            "range": total([rung.by_range for rung in self.rungs]),
            "noise": by_noise.sum(1, keepdims=True),
            "noise_size": (by_noise[:, None] @ sites.features[..., : len(theta["noise_size"])])[:, 0],
            "size": (by_size[:, None] @ sites.features[..., : len(theta["size"])])[:, 0],
            "ellipse": sites.features[..., : len(theta["ellipse"])].mT @ by_entry,
        }

"""The loss of a pool of like names, as a fraction of its notional."""

import numpy as np
from scipy.special import ndtr, ndtri

from bayescred.kernels.joint.binomial_mixture import binomial_mixture
from bayescred.kernels.numerics.rules import normal_weights
from bayescred.portfolio.loss_law import LossLaw

# A state that is this likely is a true atom, such as "no common shock yet", and no node of a quadrature.
_ATOM = 0.05
_SCORES = np.linspace(-8, 8, 8001)


def pool_law(given: np.ndarray, weights: np.ndarray, names: int | None, severity: float) -> LossLaw:
    """The law for `names` names, or the large-pool limit, from default probabilities by state."""
    if names:
        chances = binomial_mixture(np.ascontiguousarray(given), np.ascontiguousarray(weights), names)
        counts = np.flatnonzero(chances)
        return LossLaw(severity * counts / names, chances[counts] / chances.sum())
    law = LossLaw.of(severity * given, weights)
    # Empty nodes on both sides keep interpolation from spreading an atom.
    atoms = law.losses[law.probabilities > _ATOM]
    edges = np.concatenate([atoms * (1 - 1e-13), atoms * (1 + 1e-13) + 1e-300])
    return LossLaw.of(np.r_[law.losses, edges], np.r_[law.probabilities, 0 * edges], smooth=True)


def vasicek_states(probability: float, correlation: float) -> tuple[np.ndarray, np.ndarray]:
    """Vasicek's default probabilities by state, and the states' weights."""
    correlation = min(max(correlation, 0.0), 1 - 1e-9)
    given = ndtr((ndtri(probability) + np.sqrt(correlation) * _SCORES) / np.sqrt(1 - correlation))
    return given, normal_weights(_SCORES)


def exceedance(law: LossLaw, losses: np.ndarray) -> np.ndarray:
    """The probability of losing more than each of `losses`."""
    losses = losses * (1 + 1e-12) + 1e-299
    if law.smooth:
        return np.interp(losses, law.losses, law.exceedance + law.probabilities / 2, left=1.0, right=0.0)
    return np.r_[1.0, law.exceedance][np.searchsorted(law.losses, losses)]

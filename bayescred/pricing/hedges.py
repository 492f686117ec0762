"""What the buyer of protection gains, for a notional of 1, when names widen or default."""

from typing import NamedTuple

import numpy as np

from bayescred.pricing.pool_contracts import PoolContracts, States


class Gains(NamedTuple):
    """By row: when all names widen; and the rise in its par spread then.

    By name and row: when that name alone widens; the same on its own CDS; and when it defaults today.
    """

    together: np.ndarray
    spread_rise: np.ndarray
    alone: np.ndarray
    on_cds: np.ndarray
    on_default: np.ndarray


def _today(contracts: PoolContracts) -> np.ndarray:
    """By name and payoff, what a default today adds to one in the first period, whose legs are paid later."""
    amounts, schedule = contracts.pool.amounts, contracts.schedule
    struck = np.maximum(amounts[:, None] - contracts.strikes, 0) @ contracts.shares.T
    struck[:, len(contracts.top_shares) :] += np.outer(contracts.pool.weights - amounts, contracts.top_shares)
    whole = np.r_[np.ones(len(schedule.protection)), schedule.riskless_annuity]
    return np.asarray(struck * (whole - contracts.weights.sum(axis=1)))


def _on_cds(contracts: PoolContracts, curves: np.ndarray, raised: np.ndarray) -> np.ndarray:
    """By name and row, the gain on the name's CDS of that row's term, struck at par."""
    schedule, both = contracts.schedule, np.array([curves.T, raised.T])
    protection, wider = (1 - contracts.pool.recoveries[:, None]) * (both @ schedule.protection.T)
    annuity, shorter = schedule.riskless_annuity - both @ schedule.lost_annuity.T
    return np.asarray(wider - protection / annuity * shorter)


def gains(
    contracts: PoolContracts, states: States, curves: np.ndarray, raised: np.ndarray, running: np.ndarray
) -> Gains:
    """Curves are by time and name. A row pays its `running` coupon, or its par spread where that is NaN."""
    rows = running.size
    protection, annuity = contracts.legs(contracts.expected(contracts.excess_in(states, curves)))
    running = np.where(np.isnan(running), protection / annuity, running)

    def lost_beyond(later: np.ndarray) -> np.ndarray:
        return contracts.annuity_beyond_losses(later - curves).T

    wider, shorter = contracts.legs(contracts.expected(contracts.excess_in(states, raised)))
    shorter = shorter - lost_beyond(raised).sum(axis=0)
    together = wider - protection - running * (shorter - annuity)
    effects = np.zeros((2, 0, 2 * rows))
    if contracts.has_names:
        effects = contracts.expected(contracts.effects_in(states, curves, raised))
        effects[..., rows:] += [lost_beyond(raised), lost_beyond(np.ones_like(curves))]
        effects[1] += _today(contracts)
    alone, on_default = effects[..., :rows] + running * effects[..., rows:]
    on_cds = _on_cds(contracts, curves, raised)[: len(alone)]
    return Gains(together, wider / shorter - protection / annuity, alone, on_cds, on_default)

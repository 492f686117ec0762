"""What a default in each short span of time would cost on each loan."""

import numpy as np

from bayescred.kernels.compilation import kernel
from bayescred.kernels.numerics.special import Array, exp

BULLET, LINEAR, ANNUITY = range(3)


@kernel
def loss_weights(spans: Array, maturities: Array, forces: Array, repayments: Array) -> Array:
    """By loan and span: the share of today's balance that is owed at default, discounted to today.

    `spans` has rows of their starts and ends, and of the starts and ends of the periods that hold them. The
    balance is that at the period's start. It is discounted from the period's end, or from maturity if that is
    earlier, at the `force` of interest. A span in which the loan matures counts in proportion.
    """
    starts, ends, opening, closing = spans[0], spans[1], spans[2], spans[3]
    out = np.empty((maturities.size, starts.size))
    for i in range(maturities.size):
        maturity, force, row = maturities[i], forces[i], out[i]
        for j in range(starts.size):
            within = min(max((maturity - starts[j]) / (ends[j] - starts[j]), 0.0), 1.0)
            row[j] = within * exp(-force * min(closing[j], maturity))
        if repayments[i] == ANNUITY and abs(force * maturity) > 1e-6:
            whole = 1 - exp(-force * maturity)
            for j in range(starts.size):
                row[j] *= (1 - exp(-force * max(maturity - opening[j], 0.0))) / whole
        elif repayments[i] != BULLET:
            for j in range(starts.size):
                row[j] *= max(1 - opening[j] / maturity, 0.0)
    return out

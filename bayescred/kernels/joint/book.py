"""Transforms of a loan book's loss given the factor, by state and frequency.

An obligor with default probability q, and a loss whose transform is 1 + gap, multiplies them by 1 + q gap.
`gaps` holds the real parts by obligor and frequency, and then the imaginary parts.
"""

import math

import numpy as np

from bayescred.kernels.compilation import kernel

Array = np.ndarray
# Frequencies taken together, so that their gaps stay in the processor's cache from state to state.
_BLOCK = 256
_NEGLIGIBLE_LOG = -36.0


@kernel
def _multiply(real: Array, imag: Array, q: float, gap_real: Array, gap_imag: Array) -> None:
    for k in range(gap_real.size):
        a, b = 1 + q * gap_real[k], q * gap_imag[k]
        real[k], imag[k] = real[k] * a - imag[k] * b, real[k] * b + imag[k] * a


@kernel
def add_obligors(real: Array, imag: Array, q: Array, gaps: Array) -> None:
    """Turn log transforms into transforms, in place, with these obligors added; q is by state and obligor."""
    for start in range(0, real.shape[1], _BLOCK):
        stop = start + _BLOCK
        for s in range(real.shape[0]):
            re, im, alive = real[s, start:stop], imag[s, start:stop], False
            for k in range(re.size):
                if re[k] < _NEGLIGIBLE_LOG:
                    re[k], im[k] = 0.0, 0.0
                else:
                    size, alive = math.exp(re[k]), True
                    re[k], im[k] = size * math.cos(im[k]), size * math.sin(im[k])
            for i in range(q.shape[1] if alive else 0):
                _multiply(re, im, q[s, i], gaps[0, i, start:stop], gaps[1, i, start:stop])


@kernel
def add_others(total: Array, real: Array, imag: Array, weights: Array, q: Array, gaps: Array) -> None:
    """Add to `total`, shaped as `gaps`, the transform of the other obligors' loss where each one defaults."""
    for start in range(0, real.shape[1], _BLOCK):
        stop = start + _BLOCK
        for i in range(q.shape[1]):
            gap_real, gap_imag = gaps[0, i, start:stop], gaps[1, i, start:stop]
            total_real, total_imag = total[0, i, start:stop], total[1, i, start:stop]
            for s in range(real.shape[0]):
                re, im, chance, weight = real[s, start:stop], imag[s, start:stop], q[s, i], weights[s]
                for k in range(re.size):
                    a, b = 1 + chance * gap_real[k], chance * gap_imag[k]
                    scale = weight * chance / (a * a + b * b)
                    total_real[k] += scale * (re[k] * a + im[k] * b)
                    total_imag[k] += scale * (im[k] * a - re[k] * b)

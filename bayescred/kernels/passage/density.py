"""The log distribution function and log density of any default curve, at a time of the firm's own."""

import math
from functools import cache
from typing import Any

import numpy as np

from bayescred.kernels.compilation import inlined, kernel
from bayescred.kernels.numerics.special import Array

# ln F is smooth in ln t even where F is minute, so the density comes from its central difference.
_STEP = 3e-4
STENCIL = np.exp(_STEP * np.array([-1.0, 0.0, 1.0]))
_UNDERFLOW, _ROUNDING = 1e-200, 1e-9


@kernel
def log_law(value: Array, jacobian: Array, time: float, stretch: float) -> tuple[Array, Array]:
    """ln F and ln F′, and their Jacobian in theta and time, from the curve on the stencil of stretch × time.

    Back from there ln F is continued in proportion to 1/t, as the first passage of a diffusion has it.
    """
    out, slopes = np.full(2, -np.inf), np.zeros((2, jacobian.shape[1] + 1))
    if not value[0] > 0:
        return out, slopes
    before, now, after = math.log(value[0]), math.log(value[1]), math.log(value[2])
    rise, bend = (after - before) / (2 * _STEP), (after - 2 * now + before) / _STEP**2
    out[0], slopes[0, -1] = min(now - rise * (stretch - 1), 0.0), rise * stretch / time
    if rise > _ROUNDING:
        out[1] = out[0] + math.log(rise * stretch / time)
        slopes[1, -1] = slopes[0, -1] + (bend / rise - 1) / time
    for i in range(jacobian.shape[1]):
        d_rise = (jacobian[2, i] / value[2] - jacobian[0, i] / value[0]) / (2 * _STEP)
        slopes[0, i] = jacobian[1, i] / value[1] - d_rise * (stretch - 1)
        slopes[1, i] = slopes[0, i] + d_rise / rise if rise > _ROUNDING else 0.0
    return out, slopes


@cache
def at_own_time(curve: Any) -> Any:
    """A curve kernel's arguments for `log_law`. Its theta ends in the time, and its times are `STENCIL`."""

    def around(theta: Array, stencil: Array, *constants: Any) -> tuple[Array, Array, float, float]:
        stretch, times = 1.0, np.empty(3)
        while True:
            for i in range(3):
                times[i] = stretch * theta[-1] * stencil[i]
            value, jacobian = curve(theta[:-1], times, *constants)
            if not value[0] < _UNDERFLOW or stretch > 1e12:
                return value, jacobian, theta[-1], stretch
            stretch *= 2

    around.__qualname__ += curve.py_func.__qualname__
    return inlined(around)

"""The safeguard of the kernels' searches for a root."""

from bayescred.kernels.compilation import inlined

_TRUSTED_STEPS = 6


@inlined
def guarded_newton(newton: float, low: float, high: float, steps: int) -> float:
    """The next point to try, after so many `steps`: Newton's, or else the middle of the bracket.

    Newton's points can swing between the ends for ever, so a long search bisects at every other step.
    """
    trusted = steps < _TRUSTED_STEPS or steps % 2 == 1
    return newton if trusted and low < newton < high else (low + high) / 2

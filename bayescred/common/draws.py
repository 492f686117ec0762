"""Draws of parameters, by name."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

# Parameter values by name: tensors inside a PyMC model, arrays of draws outside. Code that serves both
# takes `xp`, which is pytensor.tensor or numpy.
Values = Mapping[str, Any]
_THREADS = 4


class Draws(dict[str, np.ndarray]):
    """Parameters' draws by name. Corrected `curves` can be looked up too, but are not listed among them."""

    def __init__(self, parameters: Values, curves: Values) -> None:
        super().__init__(parameters)
        self.curves = dict(curves)

    def __missing__(self, name: str) -> np.ndarray:
        return self.curves[name]


def with_curves(p: Values) -> dict[str, Any]:
    """All that the draws hold."""
    return {**p, **(p.curves if isinstance(p, Draws) else {})}


def thinned(p: Values, count: int) -> dict[str, np.ndarray]:
    """At most `count` evenly spaced draws."""
    total = len(next(iter(p.values())))
    kept = np.linspace(0, total - 1, min(count, total)).round().astype(int)
    return {name: values[kept] for name, values in with_curves(p).items()}


def each_draw(p: Values) -> Iterator[dict[str, Any]]:
    p = with_curves(p)
    for values in zip(*p.values(), strict=True):
        yield dict(zip(p, values, strict=True))


def of_grade(p: Values, position: int) -> dict[str, Any]:
    """One grade's values, from those of a whole scale."""
    return {name: values[..., position] for name, values in with_curves(p).items()}


def as_scale(grades: Sequence[Values]) -> dict[str, np.ndarray]:
    """A whole scale's values, with a last axis over these grades."""
    grades = [with_curves(p) for p in grades]
    return {name: np.stack([p[name] for p in grades], axis=-1) for name in grades[0]}


def threaded(work: Callable[[Any], Any], items: Iterable[Any], threads: int = _THREADS) -> list[Any]:
    """`work` on each item, in order. Kernels release the interpreter's lock, so threads use the cores."""
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, items))
    finally:
        # Ctrl-C does not wait for the items not yet begun.
        pool.shutdown(cancel_futures=True)

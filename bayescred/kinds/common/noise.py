"""Laws of the noise between a model and its table, each with mean 0 and standard deviation 1."""

import math
from typing import Any

import numpy as np


class Normal:
    def log_density(self, gap: Any) -> Any:
        return -0.5 * gap**2 - 0.5 * math.log(2 * math.pi)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    def observe(self, name: str, mean: Any, sd: Any, observed: np.ndarray) -> None:
        """Add the observations to the PyMC model in context."""
        import pymc as pm

        pm.Normal(name, mean, sd, observed=observed)


class Laplace:
    """A miss costs in proportion to its size, so a few rows that cannot be met do not pull the rest off."""

    def log_density(self, gap: Any) -> Any:
        return -math.sqrt(2) * abs(gap) - 0.5 * math.log(2)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.laplace(0, math.sqrt(0.5), shape)

    def observe(self, name: str, mean: Any, sd: Any, observed: np.ndarray) -> None:
        import pymc as pm

        pm.Laplace(name, mean, sd * math.sqrt(0.5), observed=observed)


NOISES: dict[str, Normal | Laplace] = {"normal": Normal(), "laplace": Laplace()}

"""What a likelihood provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescred.models.base import Model, Parameter, Values
from bayescred.ops import Bound
from bayescred.pricing.tranches import Market


class Likelihood(ABC):
    """One group of rows (a grade, or a set of quotes), observed with normal noise on a transformed scale."""

    noise: Parameter
    keys: list[str]

    observed: np.ndarray
    units: np.ndarray
    # The arrays that the graph reads: "target" (the transformed observations), "known_sd", and any others.
    # Groups of one table differ only in these, so one compiled model serves them all.
    data: dict[str, np.ndarray]

    def __init__(self, model: Model, frame: pd.DataFrame, market: Market) -> None:
        self.model, self.frame, self.market = model, frame, market

    @abstractmethod
    def mean(self, p: Values, data: Values, xp: Any, run: Callable[..., Any]) -> Any:
        """The model on the transformed scale; `run` is `Bound.graph` or `Bound.values`."""

    @abstractmethod
    def fitted(self, p: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """By draw and row, in the table's units: the model's value, and a replicated observation."""

    @abstractmethod
    def numerical_error(self, p: Values) -> float:
        """How far sampling's quadrature is from the one used for results, in noise standard deviations."""

    def standardised(self, target: np.ndarray, p: Values) -> np.ndarray:
        """`target` less the model, in noise standard deviations, by draw and row."""
        return (target - self.mean(p, self.data, np, Bound.values)) / self.sd(p["noise"], self.data)

    def distance_from(self, target: np.ndarray, p: Values) -> float:
        return float(abs(self.standardised(target, p)).max(axis=1).mean())

    def sd(self, noise: Any, data: Values) -> Any:
        return (noise[..., None] ** 2 + data["known_sd"] ** 2) ** 0.5

"""What many short chains from all over the priors say about a posterior's modes."""

from dataclasses import dataclass

import numpy as np

# In units of log density: a chain this far below the best is astray, and one this near is a rival.
_ASTRAY, _RIVAL = 8.0, 2.0


@dataclass(frozen=True)
class PilotChains:
    """Unconstrained draws by chain, draw and coordinate; and each chain's mean log density."""

    draws: np.ndarray
    heights: np.ndarray

    @property
    def promising(self) -> np.ndarray:
        """Which chains may have found a share of the posterior's mass."""
        return np.asarray(self.heights >= self.heights.max() - _ASTRAY - self.draws.shape[-1] / 4)

    def against(self, kept: np.ndarray) -> tuple[dict[str, float], list[str]]:
        """How many chains ended clear of the `kept` draws, and a problem if one stands nearly as high."""
        low, high = kept.min(axis=(0, 1)), kept.max(axis=(0, 1))
        apart = ((self.draws.max(axis=1) < low) | (self.draws.min(axis=1) > high)).any(axis=-1)
        record = {"scouts": apart.size, "scouts_elsewhere": int(apart.sum())}
        # If none has arrived, they were all still on their way, and their heights compare with nothing.
        if apart.all() or not apart.any():
            return record, []
        gap = float(np.median(self.heights[~apart]) - self.heights[apart].max())
        rival = ["another mode, about as likely, that the chains did not visit"] if gap < _RIVAL else []
        return record | {"other_mode_log_density": round(-gap, 1)}, rival

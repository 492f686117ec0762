"""A picture for each model's page. Each function writes the file that it is given."""

from collections.abc import Callable

import numpy as np
from kept_fits import kept_fit

import bayescred as bc
from bayescred.cli import main
from bayescred.common.canvas import Canvas, figure_of, to_png

Drawing = Callable[[str], None]
YEARS, LEVELS = np.arange(1, 81) / 8, np.geomspace(1, 90, 60)
MV = (
    "distance=1 drift_mode=0.06 drift_up=0.04 drift_down=0.07 logvar_mode=-2.7 logvar_up=0.25 logvar_down=0.6"
)
FIRM = "volatility=0.2 barrier_ratio=0.6"


def at(model: str, values: str) -> "bc.Fit":
    pairs = (word.split("=") for word in values.split())
    return bc.from_parameters(model, {name: float(value) for name, value in pairs})


def drawing(draw: Callable[[Canvas], None]) -> Drawing:
    def write(file: str) -> None:
        with open(file, "wb") as picture:
            picture.write(to_png(figure_of(draw)))

    write.__module__ = draw.__module__
    return write


def hazard(panel, fit) -> None:
    panel.plot(YEARS, fit.predict(YEARS, kind="hazard")["median"])
    panel.set(title="Hazard", xlabel="Years", ylabel="% a year")


def pool(panel, fit) -> None:
    chances = bc.pool_loss(fit, 5, distribution=LEVELS, recovery=0)["median"]
    panel.semilogy(LEVELS, chances)
    panel.set(title="A large pool's defaults by year 5", xlabel="Default fraction (%)")
    panel.set(ylabel="Chance of more (%)", ylim=(0.01, 120))
    panel.yaxis.set_major_formatter("{x:g}")


def debt_spread(panel, fit) -> None:
    panel.plot(YEARS, bc.merton_values(fit, YEARS).query("quantity == 'spread'")["median"])
    panel.set(title="The debt's spread", xlabel="Years", ylabel="bp")


def varied(model: str, values: str, name: str, choices: list[float], beside: Callable) -> Drawing:
    """The default curve and one other view, as one parameter moves."""

    def draw(canvas: Canvas) -> None:
        curves, other = canvas.panels(["Default probability", "Beside"], height=2.8, width=4.2)
        for place, choice in enumerate(choices):
            fit = at(model, f"{values} {name}={choice}")
            curves.plot(YEARS, fit.predict(YEARS)["median"], label=f"{name} = {choice:g}")
            beside(other, fit)
            for panel in (curves, other):
                panel.lines[-1].set_linestyle(("-", "--", ":")[place])
        curves.set(xlabel="Years", ylabel="%")
        canvas.legend()

    return drawing(draw)


def plotted(command: str) -> Drawing:
    def write(file: str) -> None:
        if main([*command.split(), "--plot", file]):
            raise RuntimeError(command)

    return write


def free_law(file: str) -> None:
    kept_fit("cdx-2008", "free-mv").plot("implied-joint-law").savefig(file, dpi=100)


REGIMES = "barrier_ratio=0.55 drift_before=0.08 volatility_before=0.18 drift_after=0 volatility_after=0.3"
BESSEL = "common_dimension=1.45 own_dimension=1.5 own_start=0.8"
DRAWINGS: dict[str, Drawing] = {
    "black-cox": varied("black-cox", FIRM, "drift", [0.02, 0.06, 0.1], hazard),
    "merton": varied("merton", "volatility=0.25 drift=0.05", "barrier_ratio", [0.4, 0.6, 0.8], debt_spread),
    "gamma-drift": varied(
        "gamma-drift", f"{FIRM} drift_mean=0.1", "drift_variance", [0.001, 0.01, 0.1], pool
    ),
    "inverse-gamma": varied("inverse-gamma-compound", BESSEL, "common_start", [0.2, 1, 5], pool),
    "linear-mv": varied("linear-mv", MV, "rho", [-0.8, 0, 0.8], pool),
    "diffusion-mv": varied(
        "diffusion-mv", f"{MV} rho=0.8 variance_reversion=0.3", "drift_reversion", [0, 0.3, 1], pool
    ),
    "free-mv": free_law,
    "regime-switch": varied(
        "regime-switch", f"{REGIMES} switch_rate=0.1", "shock_default", [0, 0.1, 0.3], pool
    ),
    "gaussian-copula": varied("gaussian-copula", "hazard=0.02", "correlation", [0.1, 0.3, 0.6], pool),
    "vasicek": varied("vasicek", "correlation=0.12", "pd", [0.005, 0.02, 0.05], pool),
    "creditrisk-plus": varied("creditrisk-plus", "pd=0.02", "sector_variance", [0.1, 0.5, 2], pool),
    "credit-barrier": varied(
        "credit-barrier", "order=0.6 decay=0.03 start=8 mix=1", "jump_variance", [0, 1, 4], hazard
    ),
    "stochastic-vol": varied(
        "stochastic-vol",
        f"{FIRM} drift=0.06 slow_skew=0 slow_drift=0",
        "fast_skew",
        [0, -0.0005, -0.001],
        hazard,
    ),
    "time-change": plotted("time-change --hazard 0.01,0.03 --horizons 0.25:5:0.25 --correlation 0.3"),
    "moving-barrier": plotted("moving-barrier --curves sp-default-rates --rating BBB,BB,B"),
}

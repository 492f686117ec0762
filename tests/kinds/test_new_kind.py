"""A kind of table is one class and one entry in the registry."""

import numpy as np
import pandas as pd
from made_fits import unsampled_fit

import bayescred as bc
from bayescred.kinds.base import Kind
from bayescred.kinds.common.likelihood import NoisyLikelihood
from bayescred.kinds.registry import KINDS
from bayescred.models.base import Ability
from bayescred.tables.quantities import rate, years
from bayescred.tables.vocabulary import TERM_WORDS
from bayescred.validation.holdout import forecast


class Survivors(NoisyLikelihood):
    parameters = (bc.Parameter("noise", "error of a share", "LogNormal(-4, 1)", bc.POSITIVE),)
    keys = ["horizon_years"]

    def __init__(self, model, frame, market):
        super().__init__(model, frame, market)
        self.observed, self.units = frame["alive_pct"].to_numpy(), np.full(len(frame), "pct")
        times = np.array(frame["horizon_years"], float)
        self.data = {"times": times, "target": self.observed / 100, "known_sd": 0 * times}

    def mean(self, p, data, xp):
        return 1 - self.model.own_curve(p, data["times"], xp)

    def fitted(self, p, rng):
        alive = self.mean(p, self.data, np)
        return 100 * alive, 100 * rng.normal(alive, p["noise"][:, None])


class SurvivorsKind(Kind):
    name = "survivors"
    synonyms = {"horizon_years": TERM_WORDS, "alive_pct": "alive|surviving"}
    required = ("horizon_years", "alive_pct")
    needs = Ability.CURVE
    likelihoods = {"none": Survivors}
    time_column = "horizon_years"

    def tidy(self, records):
        alive = rate(records, "alive_pct", "pct", lambda _: "pct")
        return pd.DataFrame({"horizon_years": years(records, "horizon_years"), "alive_pct": alive})


def test_a_new_kind_is_read_listed_fitted_saved_forecast_and_drawn(monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "survivors", SurvivorsKind())
    table = bc.read(pd.DataFrame({"Term": [1, 2, 3, 5], "Surviving (%)": [98, 95.5, 93, 89]}))
    assert table.kind == "survivors" and "survivors" in bc.list_models()["tables"][0]
    built = bc.build(table, "black-cox")
    assert np.isfinite(built.compile_logp(mode="FAST_COMPILE")(built.initial_point()))
    fit = bc.load(unsampled_fit(table, "black-cox", max_horizon=3).save(tmp_path / "fit", report=False))
    assert list(forecast(fit, table, 3, 0.9)["observed"]) == [89]
    assert "fits" in fit.judged() and fit.plot().axes[0].has_data()

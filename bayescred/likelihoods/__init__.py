"""Likelihoods: each ties a model to one kind of table."""

from pkgutil import resolve_name

from bayescred.errors import InputError
from bayescred.likelihoods.base import Likelihood

# By kind of table and pooling; a kind's first pooling is its default.
_CLASSES = {
    "default-rates": {"none": "default_rates:DefaultRates", "shared": "default_rates:DefaultRateScale"},
    "cohort-rates": {"none": "cohort_rates:CohortRates", "shared": "cohort_rates:CohortRateScale"},
    "cohort-counts": {"shared": "cohort_counts:CohortCountScale", "none": "cohort_counts:CohortCounts"},
    "annual-rates": {"shared": "annual_rates:AnnualRateScale", "none": "annual_rates:AnnualRates"},
    "default-times": {"none": "default_times:DefaultTimes", "shared": "default_times:DefaultTimeScale"},
    "tranche-quotes": {"none": "tranche_quotes:TrancheQuotes"},
    "cds-quotes": {"none": "cds_quotes:CdsQuotes"},
    "migration": {"shared": "migration:Migration"},
}
# The same with the model's own error, for the kinds that integrate it out.
_RATES = {"none": "rates:CorrectedRates", "shared": "rates:CorrectedRateScale"}
_CORRECTED = {
    "default-rates": _RATES,
    "cohort-rates": _RATES,
    "default-times": {"none": "times:CorrectedTimes", "shared": "times:CorrectedTimeScale"},
    "cds-quotes": {"none": "cds:CorrectedCds"},
}


def takes_model_error(kind: str) -> bool:
    """Yearly histories keep their likelihood, and draw the error afterwards."""
    return kind in (*_CORRECTED, "cohort-counts", "annual-rates")


def poolings(kind: str) -> list[str]:
    return list(_CLASSES[kind])


def get_likelihood(kind: str, pooling: str, model_error: bool = False) -> type[Likelihood]:
    """The likelihood for a kind of table; "cohort-rates" are default rates with cohort sizes."""
    if pooling not in _CLASSES[kind]:
        raise InputError(f"{kind} tables cannot be fitted with --pooling {pooling}. Leave it out.")
    if model_error and kind in _CORRECTED:
        return resolve_name(f"{__name__}.model_error.{_CORRECTED[kind][pooling]}")
    return resolve_name(f"{__name__}.{_CLASSES[kind][pooling]}")

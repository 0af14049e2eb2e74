"""Results from a fit, a solved model or fixed parameters, as labelled arrays and tables."""

from datarich.analysis.across_fits import (
    band_ratios,
    compare_marginal_likelihoods,
    compare_posteriors,
)
from datarich.analysis.checks.preflight import check
from datarich.analysis.decompositions import (
    historical_decomposition,
    shock_contribution,
    variance_shares,
)
from datarich.analysis.draws import at
from datarich.analysis.forecasting.paths import forecast
from datarich.analysis.forecasting.revisions import news
from datarich.analysis.forecasting.scores import log_scores
from datarich.analysis.forecasting.updating import update
from datarich.analysis.histories import (
    fitted_series,
    smoothed_concepts,
    smoothed_shocks,
    smoothed_variables,
)
from datarich.analysis.information import information_sources, shock_predictability
from datarich.analysis.marginal_likelihoods import marginal_likelihood
from datarich.analysis.measurement import error_tests, measurement_errors
from datarich.analysis.period_scales import scales
from datarich.analysis.screening.ranking import screen
from datarich.analysis.simulation import simulate, simulate_panel
from datarich.analysis.theory import impulse_responses, moments, variance_decomposition

__all__ = [
    "at",
    "band_ratios",
    "check",
    "compare_marginal_likelihoods",
    "compare_posteriors",
    "error_tests",
    "fitted_series",
    "forecast",
    "historical_decomposition",
    "impulse_responses",
    "information_sources",
    "log_scores",
    "marginal_likelihood",
    "measurement_errors",
    "moments",
    "news",
    "scales",
    "screen",
    "shock_contribution",
    "shock_predictability",
    "simulate",
    "simulate_panel",
    "smoothed_concepts",
    "smoothed_shocks",
    "smoothed_variables",
    "update",
    "variance_decomposition",
    "variance_shares",
]

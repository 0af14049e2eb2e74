"""A figure for every result.

Each function returns a matplotlib figure that pyplot does not track. The figure's `caption` says
what it shows and how its bands were made.

`fits` is one fit, a list of fits, a mapping from labels to fits, or a comparison. A mode can stand
for a fit, except in the figures that need posterior draws. An argument such as `variables` or
`series` takes one name or a list. Without it, a figure shows as many as it has room for, and its
caption says what is left out.
"""

from datarich.plot.by_shock import (
    historical_decomposition,
    moments,
    variance_decomposition,
    variance_shares,
)
from datarich.plot.estimates import (
    band_ratios,
    convergence,
    marginal_likelihoods,
    posteriors,
    priors,
    traces,
)
from datarich.plot.fitted import (
    error_correlations,
    error_sizes,
    fitted_series,
    measurement_errors,
    smoothed_concepts,
)
from datarich.plot.forecasts import forecast
from datarich.plot.marks import bars, lines
from datarich.plot.outliers import scales
from datarich.plot.revisions import news
from datarich.plot.time_paths import (
    impulse_responses,
    shock_contribution,
    smoothed_shocks,
    smoothed_variables,
)

__all__ = [
    "band_ratios",
    "bars",
    "convergence",
    "error_correlations",
    "error_sizes",
    "fitted_series",
    "forecast",
    "historical_decomposition",
    "impulse_responses",
    "lines",
    "marginal_likelihoods",
    "measurement_errors",
    "moments",
    "news",
    "posteriors",
    "priors",
    "scales",
    "shock_contribution",
    "smoothed_concepts",
    "smoothed_shocks",
    "smoothed_variables",
    "traces",
    "variance_decomposition",
    "variance_shares",
]

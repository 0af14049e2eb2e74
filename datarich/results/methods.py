"""The functions of `datarich.analysis`, as methods of the results that they take."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from datarich import analysis
from datarich.analysis.checks.findings import EARLIER_RELEASE, Finding
from datarich.analysis.checks.of_results import findings_of
from datarich.analysis.draws import Point
from datarich.analysis.unconverged import Verdict, verdict_on
from datarich.posterior.stored import describe_not_honoured, not_honoured_by
from datarich.results.protocol import Result, estimates_of, has_draws, kind_of
from datarich.sampling.sample import Sample


class FromAnalysis:
    """A method that is the function of the same name in `datarich.analysis`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, source: object, owner: type | None = None) -> Callable[..., Any]:
        return getattr(analysis, self.name).__get__(source, owner)


class Analyses:
    """The methods that fits and modes share. Each passes the result to a function as its source."""

    impulse_responses = FromAnalysis()
    """Return the responses to each shock, by horizon. See `analysis.impulse_responses`."""
    moments = FromAnalysis()
    """Return the theoretical means, sds and correlations. See `analysis.moments`."""
    variance_decomposition = FromAnalysis()
    """Return each shock's share of the variance. See `analysis.variance_decomposition`."""
    simulate = FromAnalysis()
    """Return the variables under a given path of shocks. See `analysis.simulate`."""
    smoothed_variables = FromAnalysis()
    """Return the variables' paths, given the data. See `analysis.smoothed_variables`."""
    smoothed_shocks = FromAnalysis()
    """Return the shocks' paths, given the data. See `analysis.smoothed_shocks`."""
    smoothed_concepts = FromAnalysis()
    """Return each concept's path beside its series. See `analysis.smoothed_concepts`."""
    fitted_series = FromAnalysis()
    """Return each series beside its fitted value. See `analysis.fitted_series`."""
    historical_decomposition = FromAnalysis()
    """Return the history, split by its causes. See `analysis.historical_decomposition`."""
    shock_contribution = FromAnalysis()
    """Return what some shocks added to the history. See `analysis.shock_contribution`."""
    variance_shares = FromAnalysis()
    """Return each shock's share of the sample's variance. See `analysis.variance_shares`."""
    measurement_errors = FromAnalysis()
    """Return each measurement error's path and size. See `analysis.measurement_errors`."""
    error_tests = FromAnalysis()
    """Return tests for correlation in the measurement errors. See `analysis.error_tests`."""
    information_sources = FromAnalysis()
    """Return each information series' link to each shock. See `analysis.information_sources`."""
    shock_predictability = FromAnalysis()
    """Return the share of each shock that was foretold. See `analysis.shock_predictability`."""
    scales = FromAnalysis()
    """Return the scales of the shocks and errors over time. See `analysis.scales`."""
    forecast = FromAnalysis()
    """Return the predictive distribution, with any conditions. See `analysis.forecast`."""
    update = FromAnalysis()
    """Return this result on newer data, with the same parameters. See `analysis.update`."""
    news = FromAnalysis()
    """Return what newer data changed in a forecast, by release or by shock. See `analysis.news`."""
    screen = FromAnalysis()
    """Return a ranking of candidate series. See `analysis.screen`."""

    _findings: tuple[Finding, ...] | None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the checks found, before and after estimation. It is empty if all is well.

        Each finding has a `kind`, a `severity`, the `names` of its series and a `message`. One
        whose severity is "error" would have stopped the run, had `accept` not named its kind.
        """
        if self._findings is None:
            object.__setattr__(self, "_findings", _check(cast(Result, self)))
        found = self._findings or ()
        not_honoured = not_honoured_by(cast(Result, self).posterior)
        if not_honoured and all(finding.kind != EARLIER_RELEASE for finding in found):
            message = describe_not_honoured(not_honoured)
            return Finding(EARLIER_RELEASE, "warning", (), message), *found
        return found


@verdict_on.register(Analyses)
def _verdict_on_result(result: Result) -> Verdict:
    return result._verdict


def _check(result: Result) -> tuple[Finding, ...]:
    """Run the checks on a result.

    A parameter with no prior may take any value. So for maximum likelihood, as for a calibration,
    the series' units and means are compared with the model's at the result's own values.
    """
    source = cast(Sample | Point, result)
    model = result.model
    if has_draws(result) or not (model.without_prior or kind_of(result) == "calibration"):
        return findings_of(source)
    estimates = estimates_of(result)
    return findings_of(source, np.array([estimates[name] for name in model.priors]))

"""The functions of `datarich.analysis`, as methods of the results that they take."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datarich.analysis.checks.findings import Finding
    from datarich.analysis.measurement import ErrorTests


class FromAnalysis:
    """The function of the same name in `datarich.analysis`, as a method. It loads on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, source: object, owner: type | None = None) -> Callable[..., Any]:
        from datarich import analysis

        return getattr(analysis, self.name).__get__(source, owner)


class Analyses:
    """What can be asked of a fit and of a mode alike."""

    impulse_responses = FromAnalysis()
    moments = FromAnalysis()
    variance_decomposition = FromAnalysis()
    simulate = FromAnalysis()
    smoothed_variables = FromAnalysis()
    smoothed_shocks = FromAnalysis()
    smoothed_concepts = FromAnalysis()
    fitted_series = FromAnalysis()
    historical_decomposition = FromAnalysis()
    shock_contribution = FromAnalysis()
    variance_shares = FromAnalysis()
    measurement_errors = FromAnalysis()
    error_tests = FromAnalysis()
    information_sources = FromAnalysis()
    scales = FromAnalysis()
    forecast = FromAnalysis()
    update = FromAnalysis()
    news = FromAnalysis()
    screen = FromAnalysis()

    _findings: "tuple[Finding, ...] | None"

    @property
    def findings(self) -> "tuple[Finding, ...]":
        """What the checks found, before and after estimation. It is empty if all is well.

        Each finding has a `kind`, a `severity`, the `names` of its series and a `message`. One
        whose severity is "error" would have stopped the run, had `accept` not named its kind.
        """
        from datarich.analysis.checks.of_results import findings_of

        if self._findings is None:
            object.__setattr__(self, "_findings", findings_of(self))  # type: ignore[arg-type]
        return self._findings or ()

    @cached_property
    def _error_tests(self) -> "ErrorTests":
        """The tests at their defaults, which a report needs three times."""
        return self.error_tests()

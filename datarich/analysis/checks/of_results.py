"""The findings of a fit or a mode: those on its data, and those on its estimates."""

from weakref import WeakKeyDictionary

from datarich.analysis.checks.anchors import lost_anchors
from datarich.analysis.checks.findings import Finding
from datarich.analysis.checks.preflight import check_posterior
from datarich.analysis.draws import Point
from datarich.kernels.jit import Vector
from datarich.posterior.posterior import Posterior
from datarich.sampling.sample import Sample

_BEFORE: WeakKeyDictionary[Posterior, tuple[Finding, ...]] = WeakKeyDictionary()


def findings_before(posterior: Posterior) -> tuple[Finding, ...]:
    """Return the errors and warnings of the cheap checks, which run once for each posterior."""
    if posterior not in _BEFORE:
        found = check_posterior(posterior, cheap=True).findings
        _BEFORE[posterior] = tuple(x for x in found if x.severity != "note")
    return _BEFORE[posterior]


def findings_of(result: Sample | Point, estimates: Vector | None = None) -> tuple[Finding, ...]:
    """Return the errors and warnings of the cheap checks, and then any lost anchors.

    With `estimates` of the model's parameters, the series' units and means are compared with the
    model's at those values, and not under its prior.
    """
    if estimates is None:
        on_data = findings_before(result.posterior)
    else:
        found = check_posterior(result.posterior, cheap=True, estimates=estimates).findings
        on_data = tuple(x for x in found if x.severity != "note")
    return (*on_data, *lost_anchors(result))

"""The findings that a fit or a mode carries: those on its data, and those on its estimates."""

from weakref import WeakKeyDictionary

import numpy as np

from datarich.analysis.checks.anchors import lost_anchors
from datarich.analysis.checks.findings import Finding
from datarich.analysis.checks.preflight import check_posterior
from datarich.analysis.draws import Point
from datarich.posterior.posterior import Posterior
from datarich.sampling.sample import Sample

_BEFORE: WeakKeyDictionary[Posterior, tuple[Finding, ...]] = WeakKeyDictionary()


def findings_before(posterior: Posterior) -> tuple[Finding, ...]:
    """The errors and warnings of the cheap checks."""
    if posterior not in _BEFORE:
        found = check_posterior(posterior, cheap=True).findings
        _BEFORE[posterior] = tuple(x for x in found if x.severity != "note")
    return _BEFORE[posterior]


def findings_of(result: Sample | Point) -> tuple[Finding, ...]:
    """The errors and warnings of the cheap checks, and then any lost anchors.

    A parameter with no prior may take any value. So for maximum likelihood, as for a calibration,
    the series' units and means are compared with the model's at the result's own values.
    """
    posterior = result.posterior
    is_calibration = getattr(result, "kind", "") == "calibration"
    if isinstance(result, Point) and (posterior.model.without_prior or is_calibration):
        estimates = np.asarray(result.values)[: len(posterior.model.priors)]
        found = check_posterior(posterior, cheap=True, estimates=estimates).findings
        on_data = tuple(x for x in found if x.severity != "note")
    else:
        on_data = findings_before(posterior)
    return (*on_data, *lost_anchors(result))

"""The stages that take the parameters to the filter's matrices, in the order in which they run.

To add a feature to the likelihood, its score and its smoother, write a `Stage` and list it here.
The Gibbs steps and `StateSpace` do not run the stages: docs/architecture.md says when they change.
"""

from typing import Any

from datarich.statespace.stages.approximate_diffuse import ApproximateDiffuseStart
from datarich.statespace.stages.error_correlations import CorrelateErrors
from datarich.statespace.stages.exact_diffuse import ExactDiffuseStart
from datarich.statespace.stages.factor_rows import MeasureFactors
from datarich.statespace.stages.leading_state import ProjectLeadingComponents
from datarich.statespace.stages.measurement import FillSeriesTable, MeasureSeries
from datarich.statespace.stages.scales import ApplyDatedScales, ApplyScheduledScales
from datarich.statespace.stages.shared_errors import (
    LoadErrorsOnShocks,
    ShareErrors,
    StartSharedErrors,
)
from datarich.statespace.stages.solution import Linearise, SolveModel
from datarich.statespace.stages.stage import Stage
from datarich.statespace.stages.trends import RemoveTrends

STAGES: tuple[type[Stage[Any]], ...] = (
    Linearise,
    FillSeriesTable,
    SolveModel,
    CorrelateErrors,
    ApplyDatedScales,
    MeasureSeries,
    MeasureFactors,
    ShareErrors,
    LoadErrorsOnShocks,
    StartSharedErrors,
    RemoveTrends,
    # These stack several state equations. A stage that changes the only one goes above them.
    ApplyScheduledScales,
    ApproximateDiffuseStart,
    ProjectLeadingComponents,
    ExactDiffuseStart,
)

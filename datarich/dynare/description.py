"""What a model file says, once it has been read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from datarich.dynare.steady_file import SteadyFile
from datarich.language.graph import Graph
from datarich.language.keywords import Job
from datarich.priors import Prior


@dataclass(frozen=True)
class Observation:
    """What the file says about its data: `varobs`, and the options of `estimation`.

    errors: the standard deviation of each white-noise measurement error, or its prior.
    not_honoured: what would change Dynare's likelihood or posterior, and is not applied.
    ignored: options about Dynare's own optimiser, sampler and output.
    correlations: likewise for pairs of measurement errors.
    first_date, last_date: the sample's ends, if the `data` command gives them as dates.
    initial_period: the date of the data's first row, from `set_time`.
    start: of the filter. "wide" is lik_init=2, in which each state has `start_variance`.
    """

    varobs: tuple[str, ...] = ()
    first_obs: int = 1
    nobs: int | None = None
    presample: int = 0
    prefilter: bool = False
    loglinear: bool = False
    logdata: bool = False
    datafile: str | None = None
    errors: Mapping[str, float | Prior] = field(default_factory=dict)
    not_honoured: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    correlations: Mapping[tuple[str, str], float | Prior] = field(default_factory=dict)
    sheet: str | None = None
    range: str | None = None
    first_date: str | None = None
    last_date: str | None = None
    initial_period: str | None = None
    start: Literal["stationary", "diffuse", "wide"] = "stationary"
    start_variance: float = 10.0


class Residual(NamedTuple):
    """An equation as left side minus right side, and how a message names it."""

    node: int
    label: str


class Refusal(NamedTuple):
    """Something that would change the answer of a `job`. `ignore` takes its `name`."""

    name: str
    job: Job
    spelling: str
    cause: str

    def message(self, file: str) -> str:
        return (
            f"{file}: {self.spelling} is not supported: {self.cause}. To go on without it, pass "
            f'ignore=["{self.name}"] to load_model, or --ignore {self.name}.'
        )


class Scale(NamedTuple):
    """In some rows of the data, a shock's size is multiplied by `value`, or else is `value`."""

    shock: str
    first: int
    last: int
    value: float
    relative: bool


@dataclass(frozen=True)
class Estimated:
    """The `estimated_params` block. `without_prior` has the rows for maximum likelihood.

    `initial_values` are those that the file gives, and `starts` those that Dynare would take for
    every row.
    """

    priors: Mapping[str, Prior]
    initial_values: Mapping[str, float]
    without_prior: tuple[str, ...]
    starts: Mapping[str, float]


@dataclass(frozen=True)
class Description:
    file: str
    graph: Graph
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    long_names: Mapping[str, str]
    dynamic: tuple[Residual, ...]
    static: tuple[Residual, ...]
    # The variables that stand for EXPECTATION(-k)(...), and what each equals.
    expectations: Mapping[str, int]
    # From steady_state_model: variables and parameters as nodes in the other parameters.
    formulas: Mapping[str, int]
    closed_form: bool  # whether the formulas give the steady state, or it must be searched for
    check_formulas: bool
    steady_file: SteadyFile | None
    initval: Mapping[str, float]
    loglinear: bool
    # Parameters, "stderr_<shock>" and "corr_<a>_<b>". `missing` says why a value is NaN.
    values: Mapping[str, float]
    missing: Mapping[str, str]
    # The parameters that each calibrated value was computed from.
    inputs: Mapping[str, frozenset[str]]
    estimated: Estimated
    observation: Observation
    trends: Mapping[str, int]  # each observed variable's slope, as a node
    scales: tuple[Scale, ...]
    shock_groups: Mapping[str, tuple[str, ...]]
    refusals: tuple[Refusal, ...]
    steady_state_advice: str = ""

    def correlation(self, name: str) -> tuple[int, int] | None:
        """The positions of the two shocks that "corr_<a>_<b>" names, the earlier first."""
        if str(name).startswith("corr_"):
            for i, first in enumerate(self.shocks):
                second = name.removeprefix(f"corr_{first}_")
                if second not in (name, first) and second in self.shocks:
                    j = self.shocks.index(second)
                    return min(i, j), max(i, j)
        return None


class Reading(NamedTuple):
    """A file as `solve` takes it, and as an estimation does. `overridden` is what was ignored.

    `folders` are MATLAB's path at the end, from the model's own folder. `ignorable` are the names
    that `ignore` could take, and `read_by_matlab` the parameters that a line of MATLAB has used.
    It `goes_on` if lines after the estimation were read.
    """

    solved: Description
    estimated: Description
    notices: tuple[str, ...]
    overridden: tuple[str, ...]
    folders: tuple[str, ...]
    ignorable: frozenset[str]
    read_by_matlab: frozenset[str]
    goes_on: bool
    first_command: str

"""What a panel is made of."""

from dataclasses import dataclass, field
from typing import NamedTuple

from datarich.panel.blocks import Block, FittedBlock
from datarich.panel.factors.innovations import InnovationFactors, fit_factors
from datarich.panel.series import Series
from datarich.panel.spec.stated_settings import StatedSettings
from datarich.panel.spec.volatility import Volatility
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import Vector


class Changes(NamedTuple):
    """How many of a series' values an update took as new, as revised and as withdrawn.

    `latest` is the date of the series' last value after that, or "" if it has none.
    """

    new: int
    revised: int
    withdrawn: int
    latest: str


@dataclass(frozen=True)
class Parts:
    """A panel's raw values, what was fitted to them, and the transformed series.

    columns : each series' transformed values over the sample, by name
    blocks : the raw values
    fitted : the transforms and components of each block. An update has none: it uses its `base`'s
    stated : what the panel's author stated, as against what a model file may set
    factors : the factors of the innovations, if any series enters through them
    base : for an update, the parts of the panel that was estimated
    imputation_variances : by name and period, the error variance of each imputed value
    changes : for an update, what it took from its newer data, by series
    last_month : for an update, the number of the last month that any newer data have reached. Later
        months of an unfinished period are the fit's own, and do not count yet
    """

    sample: Timeline
    series: list[Series]
    columns: dict[str, Vector]
    blocks: list[Block]
    fitted: list[FittedBlock]
    stated: StatedSettings
    factors: InnovationFactors | None = None
    volatility: Volatility = field(default_factory=Volatility)
    base: "Parts | None" = None
    imputation_variances: dict[str, Vector] = field(default_factory=dict)
    changes: dict[str, Changes] = field(default_factory=dict)
    last_month: int | None = None

    @property
    def estimated(self) -> "Parts":
        """The parts to which the transforms were fitted: an update's `base`, or else these."""
        return self.base or self

    @property
    def component_sds(self) -> dict[str, float]:
        """The standard deviation of each of the tables' `components`, before it is scaled to 1."""
        sds: dict[str, float] = {}
        for block, fitted in zip(self.estimated.blocks, self.estimated.fitted, strict=True):
            if fitted.components:
                scales = fitted.components.components.scales.tolist()
                sds.update(zip(block.components, scales, strict=True))
        return sds

    def fit_factors(self, place: str, *, strict: bool = False) -> InnovationFactors | None:
        """Fit the factors of these series, as `innovations.fit_factors` does."""
        robust, sds = bool(self.volatility), self.component_sds
        return fit_factors(
            self.series, self.columns, place, robust, strict=strict, component_sds=sds
        )

"""The factors through which information series with correlated errors enter the likelihood.

1. A series' *innovation* is its residual on its own lag and the lagged principal components of all
   (`predictions.py`).
2. The *factors* s are the principal components of the innovations, scaled to a variance of one.
3. The *leading components* h are those of the series themselves, and s(t) is replaced by its
   residuals on h(t−1) (`leading.py`).

s is white noise whatever the model's states do, and neither s nor h depends on the model. Under
[volatility] all steps are fitted to winsorised data, and an extreme period gives only its
direction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import PanelError
from datarich.panel.factors.components import (
    Matrix,
    RobustComponents,
    most_components,
    weighted_components,
)
from datarich.panel.factors.correlations import LEAST_OVERLAP, pairwise_correlations
from datarich.panel.factors.leading import (
    LeadingDynamics,
    LeadingFitter,
    LeadingMap,
    fit_dynamics,
)
from datarich.panel.factors.predictions import PERIODS_A_FACTOR, Predictions, fit_predictions
from datarich.panel.factors.request import Request, request_of
from datarich.panel.factors.weights import duplicate_weights, sizes_of
from datarich.panel.factors.winsorising import DAMPED, DIRECTION, Scaler
from datarich.panel.series import Series, in_factors
from datarich.panel.transforms import Vector

USUAL_FACTORS = 12
USUAL_LEADING = 8  # under factors = 0


@dataclass(frozen=True, eq=False)
class FactorMap:
    """The steps as they were fitted, to apply to other data.

    Its methods take arrays (periods, series), whose columns are the panel's `series` in this order.

    components : those of the innovations. None under factors = 0
    leading : None if there are no leading components
    """

    series: tuple[str, ...]
    predictions: Predictions
    components: RobustComponents | None
    leading: LeadingMap | None = None

    def innovations(self, values: Matrix) -> Matrix:
        """Return the innovations (periods, series), in the units of the series."""
        return self.predictions.errors(values, values) * self.predictions.predictors.scaler.sd

    def factors(self, now: Matrix, past: Matrix) -> Matrix:
        """Return s and h side by side (periods, count) of `now`, with each lag from `past`."""
        principal = np.empty((len(now), 0))
        if self.components:
            principal = self.components.apply(self.predictions.errors(now, past), DIRECTION)
        if self.leading is None:
            return principal
        factors = self.leading.residuals(principal, self.leading.apply(past))
        return np.hstack([factors, self.leading.apply(now)])

    def pullback(self, values: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
        """Turn weights on s and h (periods, count) into weights on `innovations`, and on `values`.

        In the first result the other innovations are held fixed, and in the second the other
        values.
        """
        weights = np.where(np.isnan(self.factors(values, values)), 0.0, weights)
        on_innovations, on_values = np.zeros(values.shape), np.zeros(values.shape)
        if self.leading:
            on_factors, on_leading = np.hsplit(weights, [len(self.leading.residual_whitening)])
            weights = on_factors @ self.leading.residual_whitening.T
            on_leading[:-1] -= weights[1:] @ self.leading.slopes.T
            on_new, on_values = self.leading.pullback(values, on_leading)
            on_innovations = self.predictions.onto_innovations(values, on_new)
        if self.components:
            errors = self.predictions.errors(values, values)
            on_errors = self.components.pullback(errors, DIRECTION, weights)
            direct, total = self.predictions.pullback(values, on_errors)
            on_innovations, on_values = on_innovations + direct, on_values + total
        return on_innovations, on_values


@dataclass(frozen=True, eq=False)
class InnovationFactors:
    """The factors s of the innovations of the series `names`, and their leading components h.

    factors : (periods, count), s and then h, each dated in its own period. A period may lack either
        block, which is then NaN
    sizes : (count,), what each explains beyond the first component left out, as shares of its block
    correlations : (names, factor), of each series' innovation with each of s
    imputation_variances : (periods, count), the variance of the error in a factor that rests on
        imputed values. None unless the panel is an update
    fitted : the map that gave these factors. An update has none, since its base has it
    shared : whether the errors of anchors and sensors may load on s
    dynamics : how h goes on past the data. None if there is no h
    """

    names: tuple[str, ...]
    factors: Matrix
    sizes: Vector
    correlations: Matrix
    imputation_variances: Matrix | None = None
    fitted: FactorMap | None = None
    shared: bool = False
    dynamics: LeadingDynamics | None = None

    @property
    def leading(self) -> int:
        """How many of the last columns of `factors` are leading components."""
        return len(self.dynamics.transition) if self.dynamics else 0

    def padded(self, periods: int) -> "InnovationFactors":
        """Lengthen the factors to `periods` periods. They are missing in the new ones."""
        more = (0, periods - len(self.factors)), (0, 0)
        factors = np.pad(self.factors, more, constant_values=np.nan)
        variances = self.imputation_variances
        if variances is not None:
            variances = np.pad(variances, more)
        return replace(self, factors=factors, imputation_variances=variances)


def fit_factors(
    series: Sequence[Series],
    columns: Mapping[str, Vector],
    place: str,
    robust: bool = False,
    *,
    strict: bool = False,
    component_sds: Mapping[str, float] | None = None,
) -> InnovationFactors | None:
    """Fit the factors of a panel's series. Return None if no series enters through them.

    If the series ask for more `factors` or `leading` components than they can give, `strict`
    refuses. Otherwise they get as many as there are. `component_sds` is as in `Parts`.
    """
    chosen = [one for one in series if in_factors(one)]
    if not chosen:
        return None
    request = request_of(chosen, place)
    fitter = _Fitter({one.name: columns[one.name] for one in chosen}, place, robust, strict)
    sds = component_sds or {}
    return fitter.fit(request, np.array([sds.get(one.name, 1.0) for one in chosen]))


class _Fitter:
    """The series in the factors with their innovations, from which any counts can be fitted."""

    def __init__(self, columns: Mapping[str, Vector], place: str, robust: bool, strict: bool):
        self._names, self._place, self._robust, self._strict = tuple(columns), place, robust, strict
        self._values = np.column_stack(list(columns.values()))
        predictions, self._errors = fit_predictions(self._values, robust)
        self._scaler = Scaler.fit(self._errors, robust, least=1e-6)
        self._damped = self._scaler.apply(self._errors, DAMPED)
        self._usable = usable = np.asarray(~np.isnan(self._damped).all(axis=0))
        if predictions is None or not usable.any():
            raise PanelError(
                f"{place}: no series with correlated errors has {LEAST_OVERLAP} values that follow "
                "another and differ from a forecast, so there are no factors. Lengthen the sample, "
                "leave those series out, or set feedback = false under [information]."
            )
        self._predictions = predictions
        self._innovations = self._damped[:, usable]
        levels = predictions.predictors.scaler.apply(self._values, DAMPED)[:, usable]
        self._multipliers = np.ones(len(usable))
        self._multipliers[usable] = duplicate_weights(self._innovations, levels)
        self._periods = int((~np.isnan(self._damped)).any(axis=1).sum())

    def fit(self, request: Request, sds: Vector) -> InnovationFactors:
        """Fit both blocks. While they are collinear, lower a count that was not stated.

        `sds` is as in `LeadingFitter`.
        """
        most = most_components(self._innovations * self._multipliers[self._usable])
        count = self._count("factors", request.factors, USUAL_FACTORS, most)
        alone = self._alone(count, request)
        # Leading components harm forecasts where nothing is foretold, so they must be asked for.
        if request.leading == 0 or (request.leading is None and request.factors != 0):
            return alone
        scaler = self._predictions.predictors.scaler
        fitter = LeadingFitter(self._values, scaler, self._usable, sds)
        leading = self._count("leading", request.leading, USUAL_LEADING, fitter.most)
        while leading:
            if found := fitter.fit(leading, alone.factors):
                return self._with_leading(alone, *found)
            if request.leading and request.factors is None and count > 1:
                count -= 1
                alone = self._alone(count, request)
            elif request.leading and self._strict:
                raise PanelError(
                    f"{self._place}: `leading` is {leading} and `factors` is {count}, but "
                    f"{self._sample()} do not give so many that differ. Lower them, or leave them "
                    "out."
                )
            else:
                leading -= 1
        if not count:
            raise PanelError(
                f"{self._place}: `factors` is 0, and {self._sample()} give no leading component. "
                "Remove `factors`, or set feedback = false in its place."
            )
        return alone

    def _sample(self) -> str:
        return f"{self._usable.sum():,} series over {self._periods} periods"

    def _count(self, key: str, asked: int | None, usual: int, most: int) -> int:
        """Return the size of a block that can have `most` columns."""
        if asked is None:
            return min(usual, self._periods // PERIODS_A_FACTOR, most)
        if self._strict and asked > most:
            raise PanelError(
                f"{self._place}: `{key}` is {asked}, but {self._sample()} give at most {most}. "
                "Lower it, or leave it out."
            )
        return min(asked, most)

    def _alone(self, count: int, request: Request) -> InnovationFactors:
        """Fit `count` principal components of the innovations, with no leading components."""
        names = tuple(self._names[i] for i in np.flatnonzero(self._usable).tolist())
        fitted = FactorMap(self._names, self._predictions, None)
        if not count:
            factors, correlations = np.empty((len(self._values), 0)), np.empty((len(names), 0))
            return InnovationFactors(names, factors, np.empty(0), correlations, fitted=fitted)
        components, scores = weighted_components(self._damped, self._multipliers, count)
        factors = scores
        if self._robust:
            factors = components.apply(self._scaler.apply(self._errors, DIRECTION))
        spread = np.sqrt(np.nanmean(factors**2, axis=0))
        components = replace(components, scales=components.scales * spread)
        return InnovationFactors(
            names=names,
            factors=factors / spread,
            sizes=sizes_of(self._innovations, self._multipliers[self._usable], scores),
            correlations=pairwise_correlations(self._innovations, scores)[0],
            fitted=replace(fitted, components=RobustComponents(self._scaler, components)),
            # Shared errors can pass noise off as shocks, so they must be asked for.
            shared=bool(request.shared),
        )

    def _with_leading(
        self, alone: InnovationFactors, fitted: LeadingMap, sizes: Vector
    ) -> InnovationFactors:
        """Put the leading components beside the factors, and take them out of the factors."""
        assert alone.fitted
        leading = fitted.apply(self._values)
        factors = fitted.residuals(alone.factors, leading)
        return replace(
            alone,
            factors=np.hstack([factors, leading]),
            sizes=np.append(alone.sizes, sizes),
            correlations=pairwise_correlations(self._innovations, factors)[0],
            fitted=replace(alone.fitted, leading=fitted),
            dynamics=fit_dynamics(factors, leading),
        )

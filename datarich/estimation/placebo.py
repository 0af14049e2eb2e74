"""The placebo test: what the information series change, against what they change when misdated.

Shifted in time, the series keep their correlations with each other, and lose their information
about the sample. Whatever they still change is spurious.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from datarich import plot
from datarich.analysis.error_parts import names_not_sharing, names_sharing
from datarich.errors import FitError, whole
from datarich.estimation.estimate import File, estimate
from datarich.files import as_path
from datarich.outputs import check_outputs
from datarich.panel import Panel
from datarich.panel.panel import renamed
from datarich.panel.replaced_data import with_shifted_information
from datarich.panel.series import in_likelihood
from datarich.reports.document import Report
from datarich.results.comparison import one_fit
from datarich.results.fit import Fit
from datarich.results.protocol import summary_of
from datarich.results.what_to_show import idle_shocks
from datarich.results.wording import listed, sentences
from datarich.running.workers import keeping_workers
from datarich.storage.checkpoint import checkpoint_of
from datarich.storage.differences import differences

WITHOUT, ACTUAL = "without", "actual"
# The limits within which a placebo passes.
MOST_SHIFT = 0.4  # of a parameter's mean, in posterior sds
LEAST_CORRELATION = 0.93  # of a smoothed shock with its path without the series
MOST_BAND_CHANGE = 0.1  # as a share of a band's width


@dataclass(frozen=True, eq=False, repr=False)
class Placebo:
    """The outcome of a placebo test, which `placebo` returns. Print it for the tables and verdict.

    The tables measure each of the other fits against the one without the information series.
    """

    fits: Mapping[str, Fit]
    """The fits by label: "without" the information series, the "actual" one, and each placebo."""

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """How far each posterior mean moves, in posterior sds of the fit without the series.

        The DataFrame has a row for each of the model's parameters, and a column for each other fit.
        """
        base, *others = (summary_of(fit).loc[list(fit.model.priors)] for fit in self.fits.values())
        shifts = [(table["mean"] - base["mean"]) / base["sd"] for table in others]
        return pd.concat(dict(zip(list(self.fits)[1:], shifts, strict=True)), axis=1, names=["fit"])

    @cached_property
    def shocks(self) -> pd.DataFrame:
        """How each smoothed shock differs from that of the fit without the series.

        The DataFrame has a row for each shock, and columns (statistic, fit). The statistics are the
        `correlation` of the mean paths, and the `band_ratio` of their mean widths.
        """
        names = [x for x in self.fits[ACTUAL].model.shocks if x not in idle_shocks(self.fits)]
        means, widths = {}, {}
        for label, fit in self.fits.items():
            paths = fit.smoothed_shocks(names)
            means[label] = paths.sel(statistic="mean").to_pandas().T
            width = paths.sel(statistic="upper") - paths.sel(statistic="lower")
            widths[label] = width.mean("time").to_series()
        # What is known exactly has a band of rounding error, and no ratio.
        base = widths[WITHOUT].where(widths[WITHOUT] > 1e-9)
        others = list(self.fits)[1:]
        columns = {("correlation", x): means[x].corrwith(means[WITHOUT]) for x in others}
        columns |= {("band_ratio", x): widths[x] / base for x in others}
        return pd.DataFrame(columns).rename_axis(index="shock", columns=["statistic", "fit"])

    @property
    def faults(self) -> list[str]:
        """A phrase for each parameter, path or band that some placebo moved too far."""
        shifts, correlations, ratios = (
            table.drop(columns=ACTUAL).stack().dropna()
            for table in (self.parameters, self.shocks["correlation"], self.shocks["band_ratio"])
        )
        faults = []
        for name, shift in _worst(shifts, shifts.abs(), MOST_SHIFT):
            faults.append(f"{name} moves by {shift:.2f} sd")
        for name, value in _worst(correlations, 1 - correlations, 1 - LEAST_CORRELATION):
            faults.append(f"the path of {name} has a correlation of {value:.2f}")
        for name, ratio in _worst(ratios, (ratios - 1).abs(), MOST_BAND_CHANGE):
            faults.append(f"the band of {name} is {ratio:.2f} times as wide")
        return faults

    @property
    def converged(self) -> bool:
        """Whether every one of the fits has converged."""
        return all(fit.convergence.converged for fit in self.fits.values())

    @property
    def passed(self) -> bool:
        """Whether every fit converged, and no placebo moved anything too far."""
        return self.converged and not self.faults

    @property
    def message(self) -> str:
        """The verdict in words: passed, failed and why, or none because a fit has not converged."""
        if short := [label for label, fit in self.fits.items() if not fit.convergence.converged]:
            return (
                f"NO VERDICT: the chains have not converged for {listed(short)}, so these "
                "differences may be the sampler's. " + self._advice()
            ).strip()
        if self.faults:
            text = f"FAILED: under a placebo, {listed(self.faults, 8)}."
            return sentences(text, "Series that say nothing move these.", self._advice())
        return sentences(
            f"Passed: no placebo moves a parameter by {MOST_SHIFT} sd, takes a shock's correlation "
            f"below {LEAST_CORRELATION}, or changes its band by {MOST_BAND_CHANGE:.0%}.",
            self._limits(),
        )

    def _limits(self) -> str:
        """Name the errors that the series are assumed to be unrelated to, which is not tested."""
        panel = self.fits[ACTUAL].panel
        whose = "the anchors' measurement errors"
        if names_sharing(panel):
            if not (others := names_not_sharing(panel)):
                return ""
            whose = f"any measurement error in {listed(others)}"
        return f"It cannot show that the series are unrelated to {whose}."

    def _advice(self) -> str:
        """Name the correlation between errors that the panel rules out, as the likely cause."""
        panel = self.fits[ACTUAL].panel
        information = [one for one in panel.series.values() if one.role == "information"]
        if sum(in_likelihood(one) and not one.error_group for one in information) > 1:
            return 'Try errors = "correlated", the default, in place of "independent".'
        if self.faults and len(names_sharing(panel)) > 1:
            return (
                "The likely cause is that the anchors' and sensors' errors are correlated with "
                "each other. Shared errors allow for that with any factors, more freely than the "
                "fit without the series. So the actual series may not be what moves the estimates. "
                "Allow for those correlations with `error_group`, such as one group for the series "
                "of each concept. Then estimate and test again."
            )
        return ""

    def add_to(self, page: Report) -> None:
        """Add the verdict, the tables and the shocks' paths to a report."""
        page.section("Placebos")
        page.text(
            "What the information series changed, beside what they change when moved by some "
            "periods, which leaves them nothing to say about the sample."
        )
        page.text(self.message)
        page.verdicts(self.fits)
        for table, caption in captioned_tables(self):
            page.table(table, caption, digits=2)
        for label in list(self.fits)[1:]:
            figure = plot.smoothed_shocks({x: self.fits[x] for x in (WITHOUT, label)})
            page.figure(figure, name=f"shocks {label}")

    def __repr__(self) -> str:
        tables = (f"{text}\n{table.round(2).to_string()}" for table, text in captioned_tables(self))
        return "\n\n".join([*tables, self.message])


def _worst(values: pd.Series, gaps: pd.Series, most: float) -> list[tuple[str, float]]:
    """List each name whose gap reaches `most` under some placebo, with its value under the worst.

    Both series are by (name, fit).
    """
    worst = gaps[gaps >= most].groupby(level=0, sort=False).idxmax()
    return [(name, values[name, fit]) for name, fit in worst]


def captioned_tables(result: Placebo) -> list[tuple[pd.DataFrame, str]]:
    """Return each table of a placebo test that has any rows, with its caption."""
    base, shocks = "without the series", result.shocks
    tables = [
        (result.parameters, f"How far each posterior mean moves, in sds of the fit {base}."),
        (shocks["correlation"], f"Each smoothed shock's correlation with its path {base}."),
        (shocks["band_ratio"], f"The width of its 90% band, over that {base}."),
    ]
    return [(table.rename_axis(columns=None), text) for table, text in tables if len(table)]


def placebo(
    fit: Fit | File,
    shifts: int | Iterable[int] | None = None,
    *,
    without: Fit | File | None = None,
    out: File | None = None,
    **options: Any,
) -> Placebo:
    """Estimate a fit's panel without its information series, and with them moved in time.

    Returns a `Placebo`, with the `fits`, their differences, and whether the test has `passed`.

    shifts : by how many periods they are moved, for each placebo. By default 3, 5 and 7 tenths of
        the sample. What passes the sample's end comes round to its start
    without : the fit without them, if there is one already
    out : a folder for the new fits, from which `resume=True` goes on
    options : those of `estimate`. The sampler's settings and `accept` are the fit's, unless given
    """
    inputs = [as_path(x) for x in (fit, without) if isinstance(x, str | os.PathLike)]
    fit = one_fit(fit)[1]
    panel = fit.panel
    periods = len(panel.data)
    anchors_and_sensors = [name for name, one in panel.series.items() if one.role != "information"]
    with_feedback = [name for name, one in panel.series.items() if one.feedback]
    if not anchors_and_sensors or anchors_and_sensors == with_feedback:
        lacks = "anchor or sensor"
        if anchors_and_sensors:
            lacks = "information series that tell the states anything"
        raise FitError(f"{fit.name} has no {lacks}, so there is no placebo. Use a fit with both.")
    if shifts is None:
        shifts = [max(periods * tenths // 10, 1) for tenths in (3, 5, 7)]
    listed_shifts = shifts if isinstance(shifts, Iterable) else [shifts]
    chosen = [whole("a shift", x, 1, periods - 1) for x in listed_shifts]
    if not chosen:
        raise FitError("`shifts` is empty. Give some, such as [20, 40], or leave it out.")
    was = fit.settings
    settings: dict[str, Any] = {
        "sampler": was.sampler,
        "chains": was.chains,
        "warmup": was.warmup,
        "seed": was.seed,
    }
    # What was accepted of the fit's data holds for these too.
    settings["accept"] = [x.kind for x in fit.findings if x.severity == "error"]
    if not options.keys() & {"draws", "max_draws"}:
        settings |= {"draws": was.draws} if was.draws else {"max_draws": was.cap}

    labels = [f"moved {shift}" for shift in chosen]
    if not without:
        labels.append(WITHOUT)
    paths = {} if out is None else _free_paths(as_path(out), labels, inputs, options)

    def estimated(label: str, own: Panel) -> Fit:
        named = renamed(own, f"{panel.name}, {label}")
        return estimate(fit.model, named, out=paths.get(label), **(settings | options))

    plain = panel.select(anchors_and_sensors)
    base = None
    if without is not None:
        _, base = one_fit(without)
        if causes := differences(base.model, base.panel, fit.model, plain):
            raise FitError(
                f"{base.name} is not {fit.name} without its information series: {causes[0]}. "
                "Leave `without` out, and that fit is made."
            )
    with keeping_workers():
        fits = {WITHOUT: base or estimated(WITHOUT, plain), ACTUAL: fit}
        for shift in dict.fromkeys(chosen):
            fits[f"moved {shift}"] = estimated(
                f"moved {shift}", with_shifted_information(panel.select(with_feedback), shift)
            )
    return Placebo(fits)


def _free_paths(
    folder: Path, labels: Iterable[str], inputs: Iterable[Path], options: Mapping[str, Any]
) -> dict[str, Path]:
    """Return the file of each new fit, after checking that all of them can be written."""
    paths = {label: folder / f"{label.replace(' ', '_')}.nc" for label in labels}
    for given in inputs:
        if any(path.exists() and path.samefile(given) for path in paths.values()):
            raise FitError(
                f"{given} is a fit to test, and would be replaced. Choose another `out`."
            )
    saved = [*paths.values(), *map(checkpoint_of, paths.values())]
    check_outputs(saved, bool(options.get("overwrite") or options.get("resume")))
    return paths

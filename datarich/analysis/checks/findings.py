"""What a check found, before or after estimation, and which findings stop a run."""

import json
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pandas as pd

from datarich.errors import (
    EstimationError,
    FindingWarning,
    OutlierWarning,
    did_you_mean,
    notify,
    plural,
)

Severity = Literal["error", "warning", "note"]
SEVERITIES = ("error", "warning", "note")
# An error of these kinds spoils the estimates, but leaves a likelihood. So a user may accept it.
ACCEPTABLE = ("scale", "mean", "outliers")
LOST_ANCHOR = "lost anchor"
EARLIER_RELEASE = "earlier release"
KINDS = (
    *ACCEPTABLE,
    "determinacy",
    "singularity",
    "unit root",
    "sign",
    "errors",
    "identification",
    LOST_ANCHOR,
    EARLIER_RELEASE,
)


class Finding(NamedTuple):
    """One thing that a check found."""

    kind: str
    """The check that found it.

    It is "determinacy", "singularity", "unit root", "scale", "mean", "sign", "outliers", "errors",
    "identification", "lost anchor" or "earlier release".
    """
    severity: Severity
    """An "error" stops an estimation, a "warning" is a likely mistake, and a "note" informs.

    Among the findings of a fit or a mode, an error is one that the user accepted.
    """
    names: tuple[str, ...]
    """The series or parameters that are involved."""
    message: str
    """What is wrong, and what to do about it."""


@dataclass(frozen=True, repr=False)
class Checks:
    """The outcome of the checks, which `check` returns. Print it to read it."""

    title: str
    """The names of the model and the panel."""
    findings: tuple[Finding, ...]
    """What the checks found, worst first."""
    made: tuple[str, ...]
    """The kinds of check that were made."""
    determinate_share: float | None = None
    """The share of the prior's draws with a unique stable solution. None if it was not checked."""

    @property
    def ok(self) -> bool:
        """True if there is no error and no warning."""
        return all(finding.severity == "note" for finding in self.findings)

    @property
    def table(self) -> pd.DataFrame:
        """The findings as a DataFrame, with columns `kind`, `severity`, `names` and `message`."""
        return pd.DataFrame(list(self.findings), columns=list(Finding._fields))

    def __repr__(self) -> str:
        faulty = {finding.kind for finding in self.findings if finding.severity != "note"}
        counts = Counter(x.severity for x in self.findings if x.severity != "note")
        found = [f"{n} {plural(n, word)}" for word, n in counts.items()]
        lines = [f"{self.title}: {' and '.join(found) or 'no problem found'}."]
        lines += [f"{x.severity} ({x.kind}): {x.message}" for x in self.findings]
        if passed := [kind for kind in self.made if kind not in faulty]:
            lines.append(f"passed: {', '.join(passed)}")
        return "\n".join(lines)


def series_finding(kind: str, stops: bool, series: str, text: str) -> Finding:
    """Make a finding on one series: an error if it `stops` a run, and otherwise a warning.

    The message is the series' name, followed by `text`.
    """
    return Finding(kind, "error" if stops else "warning", (series,), f'series "{series}" {text}')


def write_transform(steps: Iterable[str]) -> str:
    """Word the advice to give a series these transforms, with the line for the panel file."""
    return f"write transform = {json.dumps(list(steps))} for it"


def accepted_kinds(accept: Any) -> frozenset[str]:
    """Check a user's `accept`, which is one kind of finding or several, and return the kinds."""
    if accept is None:
        return frozenset()
    several = isinstance(accept, Iterable) and not isinstance(accept, str)
    kinds = list(accept) if several else [accept]
    for kind in kinds:
        if kind not in KINDS:
            raise EstimationError(
                f"accept: {kind!r} is no kind of finding.{did_you_mean(str(kind), KINDS)} The "
                'kinds that stop a run, and can be accepted, are "scale", "mean" (which covers '
                'trends) and "outliers".'
            )
    return frozenset(kinds)


def stop_at_errors(findings: Iterable[Finding], accept: Collection[str] = ()) -> None:
    """Raise one error that lists all the findings that stop a run and are not accepted."""
    errors = [finding for finding in findings if finding.severity == "error"]
    if fatal := [finding for finding in errors if finding.kind not in ACCEPTABLE]:
        raise EstimationError(fatal[0].message)
    if stopping := [finding for finding in errors if finding.kind not in accept]:
        kinds = list(dict.fromkeys(finding.kind for finding in errors))
        quoted = ", ".join(f'"{kind}"' for kind in kinds)
        way_on = (
            "The run stops here, since these data would spoil the estimates. To go on with them "
            f"as they are, pass --accept {','.join(kinds)} (in Python, accept=[{quoted}])."
        )
        raise EstimationError("\n".join([*(finding.message for finding in stopping), way_on]))


def announce(findings: Iterable[Finding]) -> None:
    """Give a notice for each finding that a run goes on with."""
    for finding in findings:
        notify(finding.message, OutlierWarning if finding.kind == "outliers" else FindingWarning)


def to_records(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """Convert findings to the JSON records in which files keep them."""
    return [dict(zip(Finding._fields, finding, strict=True)) for finding in findings]


def from_records(records: Iterable[dict[str, Any]]) -> tuple[Finding, ...]:
    """Read findings back from the records of `to_records`."""
    return tuple(
        Finding(str(x["kind"]), x["severity"], tuple(x["names"]), str(x["message"]))
        for x in records
    )

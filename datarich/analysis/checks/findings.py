"""What a check found, before or after estimation, and which findings stop a run."""

import json
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import pandas as pd

from datarich.errors import EstimationError, FindingWarning, OutlierWarning, did_you_mean, notify

SEVERITIES = ("error", "warning", "note")
# An error of these kinds spoils the estimates, but leaves a likelihood. So a user may accept it.
ACCEPTABLE = ("scale", "mean", "outliers")
LOST_ANCHOR = "lost anchor"
KINDS = (
    *ACCEPTABLE,
    *("determinacy", "singularity", "unit root", "sign", "errors", "identification", LOST_ANCHOR),
)


class Finding(NamedTuple):
    """An error stops an estimation, a warning is probably a mistake, and a note is worth knowing.

    `kind` is "determinacy", "singularity", "unit root", "scale", "mean", "sign", "outliers",
    "errors", "identification" or "lost anchor". `names` are the series or parameters involved.
    Among the findings of a result, an error is one that the user accepted.
    """

    kind: str
    severity: Literal["error", "warning", "note"]
    names: tuple[str, ...]
    message: str


@dataclass(frozen=True, repr=False)
class Checks:
    """The `findings`, worst first, and the kinds of check that were `made`."""

    title: str
    findings: tuple[Finding, ...]
    made: tuple[str, ...]
    determinate_share: float | None = None

    @property
    def ok(self) -> bool:
        """True if there is no error and no warning."""
        return all(finding.severity == "note" for finding in self.findings)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.findings), columns=list(Finding._fields))

    def __repr__(self) -> str:
        faulty = {finding.kind for finding in self.findings if finding.severity != "note"}
        counts = Counter(x.severity for x in self.findings if x.severity != "note")
        found = [f"{n} {word}s" if n > 1 else f"1 {word}" for word, n in counts.items()]
        lines = [f"{self.title}: {' and '.join(found) or 'no problem found'}."]
        lines += [f"{x.severity} ({x.kind}): {x.message}" for x in self.findings]
        if passed := [kind for kind in self.made if kind not in faulty]:
            lines.append(f"passed: {', '.join(passed)}")
        return "\n".join(lines)


def series_finding(kind: str, stops: bool, series: str, text: str) -> Finding:
    """An error if it `stops` a run, and otherwise a warning. `text` goes on from the name."""
    return Finding(kind, "error" if stops else "warning", (series,), f'series "{series}" {text}')


def write_transform(steps: Iterable[str]) -> str:
    """The advice that gives a series' line for the panel file."""
    return f"write transform = {json.dumps(list(steps))} for it"


def accepted_kinds(accept: Any) -> frozenset[str]:
    """A user's `accept`, which is a kind of finding or several, checked."""
    several = isinstance(accept, Iterable) and not isinstance(accept, str)
    kinds = [] if accept is None else list(accept) if several else [accept]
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
    """The form in which files keep findings, as JSON."""
    return [dict(zip(Finding._fields, finding, strict=True)) for finding in findings]


def from_records(records: Iterable[dict[str, Any]]) -> tuple[Finding, ...]:
    """The inverse of `to_records`."""
    return tuple(
        Finding(str(x["kind"]), x["severity"], tuple(x["names"]), str(x["message"]))
        for x in records
    )

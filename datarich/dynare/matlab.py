"""Follow a file's MATLAB lines without running them.

Plain arithmetic is worked out, and so is an `if` on it. Whatever another line may have set
becomes unknown, so that a model which needs it is refused and not solved with a stale value.
"""

import math
import re
from dataclasses import dataclass, field

from datarich.dynare.calibration import Calibration, Value, shorten, unknown
from datarich.dynare.language import size_limits
from datarich.dynare.language.keywords import words
from datarich.dynare.language.source import Span
from datarich.dynare.language.statements import TOO_MANY_STATEMENTS
from datarich.errors import some

_ASSIGNMENT = re.compile(r"([A-Za-z_][\w.]*)\s*([({].*?[)}][\w.]*)?\s*=(?!=)", re.DOTALL)
_OUTPUTS = re.compile(r"\[([^\]=]*)\]\s*=(?!=)")
_SET_PARAMETER = re.compile(r"""set_param_value\s*\(\s*['"](\w+)['"]\s*,(.*)\)\Z""", re.DOTALL)
_TAIL = re.compile(r"(?<=[\w)])\s+(?=[A-Za-z_][\w.]*\s*=(?!=)|set_param_value)")
_RISKY = re.compile(
    r"\b(load|run|eval|evalin|assignin|set_param_value|set_shock_stderr_value|fsolve|fzero|"
    r"csolve|fmincon|fminsearch|fminunc|lsqnonlin|xlsread|csvread|importdata)\b"
)
_OPEN = words("if for parfor while switch try function")
_CLOSE = words("end endif endfor endwhile endswitch end_try_catch endfunction")
_HARMLESS = words(
    """clc end clear close figure hold grid format warning tic toc legend box drawnow pause diary
    more pwd who whos beep break continue return keyboard subplot write_latex_definitions
    write_latex_parameter_table write_latex_prior_table collect_latex_files"""
)


@dataclass
class _Branch:
    """One open `if` or loop. `runs` is None where only MATLAB could tell."""

    span: Span
    runs: bool | None
    taken: bool | None = False
    loop: bool = False
    assigned: list[tuple[dict, object]] = field(default_factory=list)


class Matlab:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self.skipped: list[Span] = []
        self.risky: list[Span] = []  # the skipped lines that could change the model
        self.notices: list[str] = []
        self.options: dict[str, Span] = {}  # from options_.name = value
        self._waiting: list[Span] = []
        self._count = 0
        self._parts: dict[str, set[str]] = {}  # such as x(2) and x.a, under x
        self.watching = True  # until the calibration in force is fixed
        self._branches: list[_Branch] = []

    @property
    def dead(self) -> bool:
        """Whether we are in a branch that MATLAB would surely not run."""
        return any(branch.runs is False for branch in self._branches)

    def store(self, table: dict, key: object, value: Value) -> None:
        """Assign, as far as the open branches allow us to know the result."""
        if self.dead:
            return
        if isinstance(key, str) and (owner := re.match(r"\w+(?=[.(])", key)):
            self._parts.setdefault(owner[0], set()).add(key)
        for branch in self._branches:
            if branch.runs is None and table.get(key, unknown("")).number != value.number:
                value = unknown(f"it is set under MATLAB's control, from {branch.span.place}")
            elif branch.loop:
                branch.assigned.append((table, key))
        table[key] = value

    def read(self, line: Span) -> None:
        self._waiting += reversed(line.split(";,"))
        while self._waiting:
            span = self._waiting.pop()
            self._count += 1
            if self._count > size_limits.STATEMENTS:
                raise span.error(TOO_MANY_STATEMENTS)
            if span.text and not self._control(span) and not self.dead and not self._apply(span):
                self._skip(span)

    def suspect(self, span: Span) -> None:
        if self.watching:
            self.risky.append(span)

    def _notice(self, span: Span, message: str) -> None:
        if self.watching:
            self.notices.append(f"{span.place}: {message}")

    def _skip(self, span: Span) -> None:
        if re.match(r"resid\b", span.text):
            return
        self.skipped.append(span)
        is_script = re.fullmatch(r"[A-Za-z]\w*", span.text) and not (
            span.text in _HARMLESS or self.calibration.look_up(span.text)
        )
        if (
            is_script
            or _RISKY.search(span.text)
            or re.match(r"M_\.(params|Sigma_e|H)\b", span.text)
        ):
            self.suspect(span)

    def _control(self, span: Span) -> bool:
        word = re.split(r"\W", span.text, maxsplit=1)[0]
        rest = span.cut(len(word))
        if word in _OPEN:
            if len(self._branches) >= size_limits.NESTING:
                raise span.error(f"this is nested deeper than the limit of {size_limits.NESTING}.")
            self._branches.append(_Branch(span, None, None))
        elif not self._branches or not (word in _CLOSE or word in ("else", "elseif")):
            return False
        branch = self._branches[-1]
        # A statement may follow a header with no comma between them.
        tail = span.cut(len(span.text))
        if word not in ("function", "else") and (found := _TAIL.search(rest.text)):
            rest, tail = rest.cut(0, found.start()), rest.cut(found.start())
        if word in ("if", "elseif", "else"):
            before = False if word == "if" else branch.taken
            number = 1.0 if word == "else" else self.calibration.evaluate(rest, matlab=True).number
            holds = None if math.isnan(number) else bool(number)
            branch.runs = False if before or holds is False else None if before is None else holds
            branch.taken = True if before or holds else None if None in (before, holds) else False
            tail = span.cut(len(word)) if word == "else" else tail
        elif word == "for" and (header := re.match(r"\(?\s*(\w+)\s*=([^:]*)(:)?", rest.text)):
            # The first turn is followed, since a stoch_simul in it would be the file's first.
            branch.runs, branch.loop = True, True
            first = self.calibration.evaluate(rest.cut(*header.span(2)), matlab=True)
            self.store(self.calibration.helpers, header[1], first)
        elif word in _CLOSE:
            for table, key in self._branches.pop().assigned:
                table[key] = unknown(f"it is set in the MATLAB loop at {branch.span.place}")
        self._waiting.append(tail)
        return True

    def _apply(self, span: Span) -> bool:
        """Make an assignment, and say whether it was fully understood."""
        calibration = self.calibration
        if call := _SET_PARAMETER.match(span.text):
            value = calibration.evaluate(span.cut(*call.span(2)), matlab=True)
            if calibration.kinds.get(call[1]) == "parameters":
                self.store(calibration.parameters, call[1], value)
            if not value.reason:
                self._notice(span, f"set_param_value changes {call[1]} to {value.number:g}.")
            return not value.reason
        if outputs := _OUTPUTS.match(span.text):
            for name in re.findall(r"[A-Za-z_][\w.]*", outputs[1]):
                self._set(name, _beyond(span))
        if not (target := _ASSIGNMENT.match(span.text)):
            return False
        name, index, right = target[1], target[2], span.cut(target.end())
        value = calibration.evaluate(right, matlab=True)
        if name.startswith("options_."):
            self.options[name.removeprefix("options_.")] = right
            return False
        if name in ("M_.params", "M_.Sigma_e"):
            return self._apply_to_model(span, name, span.cut(*target.span(2)), value)
        if calibration.kinds.get(name) == "parameters":
            self._notice(
                span,
                f"this does not set the parameter {name}, because Dynare takes the whole line as "
                "MATLAB. Put the assignment on a line of its own.",
            )
        if index and re.fullmatch(r"\(\d+\)", index):
            self.store(calibration.helpers, name + index, value)
            self.store(calibration.helpers, name, _beyond(span))
            return not value.reason
        self._set(name, _beyond(span) if index else value)
        elements = [] if index else self._vector(right)
        for position, element in enumerate(elements, start=1):
            self.store(calibration.helpers, f"{name}({position})", element)
        return bool(elements) or not (index or value.reason)

    def _set(self, name: str, value: Value) -> None:
        """Assign to a helper, whose elements and fields are then no longer known."""
        helpers = self.calibration.helpers
        for part in self._parts.get(name, ()):
            self.store(helpers, part, unknown(f"{name} is replaced by MATLAB code"))
        self.store(helpers, name, value)

    def _vector(self, span: Span) -> list[Value]:
        """The elements of a row or a column such as [0.5, 0.9], if that is what this is."""
        if not re.fullmatch(r"\[[^][]{1,100000}\]'?", span.text):
            return []
        inside = span.cut(1, span.text.rindex("]"))
        rows = [row for row in inside.split(";\n") if row.text]
        # A space is a comma, unless it stands beside an operator.
        spaces = "" if re.search(r"[-+*/^]\s|\s[*/^]", inside.text) else " \t"
        cells = [cell for row in rows for cell in row.split("," + spaces) if cell.text]
        if len(rows) not in (1, len(cells)):
            return []
        return [self.calibration.evaluate(cell, matlab=True) for cell in cells]

    def _apply_to_model(self, span: Span, name: str, index: Span, value: Value) -> bool:
        calibration = self.calibration
        names = calibration.declared("parameters" if name == "M_.params" else "varexo")
        parts = index.cut(1, -1).split() if index.text else []
        numbers = [calibration.evaluate(part, matlab=True).number for part in parts]
        chosen = [names[int(k) - 1] for k in numbers if k.is_integer() and 1 <= k <= len(names)]
        if name == "M_.params" and len(chosen) == len(parts) == 1:
            self.store(calibration.parameters, chosen[0], value)
        elif name == "M_.Sigma_e" and len(chosen) == len(parts) == 2:
            self.store(calibration.covariances, tuple(sorted(chosen)), value)
        else:
            for shock in names if name == "M_.Sigma_e" else ():
                self.store(calibration.covariances, (shock, shock), _beyond(span))
            return False
        return not value.reason

    def report(self) -> list[str]:
        """One notice for the skipped lines, and one for those that could change the model."""
        notices = list(dict.fromkeys(self.notices))[:3]
        if self.skipped:
            count = len({span.place for span in self.skipped})
            lines = f"{count} MATLAB lines, from" if count > 1 else "the MATLAB code at"
            notices.append(f"skipped {lines} {self.skipped[0].place}.")
        if self.risky:
            notices.append(
                f"skipped MATLAB code could change the model: {self.suspects()}. Check the "
                "parameter values, and write any that it sets into the file."
            )
        return notices

    def suspects(self) -> str:
        return some((f"`{shorten(span.text)}` at {span.place}" for span in self.risky), 3)


def _beyond(span: Span) -> Value:
    return unknown(f"{span.place} needs MATLAB ({shorten(span.text)})")

"""Run MATLAB's statements.

A statement that cannot be followed makes its results unknown, so that no out-of-date value stays.
Where a condition cannot be decided, every branch is run, and only what they agree on is kept.
"""

import re
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from datarich.language import size_limits
from datarich.language.source import Span, shorten
from datarich.matlab.arithmetic import Trace
from datarich.matlab.expressions import EVALUATION_FAILURES, Evaluator, Frame
from datarich.matlab.indexing import part
from datarich.matlab.syntax import Line, Node, targets_of
from datarich.matlab.values import (
    Cell,
    Linked,
    MatlabError,
    OverLimit,
    Unfollowed,
    alike,
    either,
    scalar,
    shape_of,
    unknown,
)

Branch = Callable[[], Any]


class Jump(Exception):
    """A `break`, `continue` or `return`. With `why_undecided`, it may not have been reached."""

    def __init__(self, keyword: str, why_undecided: str = "") -> None:
        self.keyword = keyword
        self.why_undecided = why_undecided


class Interpreter(Evaluator):
    """Runs statements, branches and loops.

    Dynare's own statements in a .mod file are passed to `host`. `tables` are the dicts that those
    statements write to, which undecided branches restore and merge as they do variables.
    """

    def __init__(self, trace: Trace | None = None) -> None:
        super().__init__(trace)
        self.host: Callable[[Any], None] = lambda _: None
        self.tables: list[dict[Any, Any]] = []
        self.place: Span | None = None  # the statement that is running
        self.main: Any = None  # the source whose lines need no file name
        self.losses = 0  # how often a value has become unknown
        self.skipped: list[Span] = []
        self.undecided_conditions: list[str] = []  # why the present line may not be run at all
        self.open_tries = 0

    def why(self, problem: Exception) -> str:
        cause = str(problem) if isinstance(problem, Unfollowed | MatlabError) else ""
        if cause.startswith("line ") or self.place is None:
            return cause
        place = self.place.place
        if self.place.source is not self.main and " of " not in place:
            place += f" of {self.place.source.name}"
        shown = f"{place} (`{shorten(self.place.text)}`)"
        return f"{shown}: {cause}" if cause else f"{shown} cannot be followed"

    def enter(self, frame: Frame) -> None:
        if len(self.frames) > size_limits.MATLAB_NESTING:
            raise OverLimit(
                f"calls are nested deeper than the limit of {size_limits.MATLAB_NESTING}"
            )
        self.frames.append(frame)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Silence NumPy during a run, and turn `OverLimit` into an error that names the line."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                yield
        except OverLimit as problem:
            assert self.place
            raise self.place.error(
                f"this MATLAB is too much to follow: {problem}. Write the numbers that it gives "
                "into the file."
            ) from None

    def run(self, lines: Sequence[Line], forgiving: bool = False) -> None:
        """Run statements. With `forgiving`, an error just makes its line's results unknown."""
        for k, line in enumerate(lines):
            self.spend(1)
            self.place = line.span
            try:
                self._line(line)
            except MatlabError as error:
                if not forgiving:
                    raise MatlabError(self.why(error), error.identifier) from None
                reason = self.why(error)
                self.place = line.span
                self.lose(line, reason)
            except Jump as jump:
                if jump.why_undecided:
                    rest = partial(self.run, lines[k + 1 :], forgiving)
                    self.one_of([lambda: None, rest], jump.why_undecided)
                raise

    def _line(self, line: Line) -> None:
        match line.keyword:
            case "":
                self._simple(line)
            case "host":
                self.host(line.node)
            case "if":
                self._run_first_taken(line, [line, *line.clauses])
            case "switch":
                self._run_first_taken(line, line.clauses)
            case "for" | "parfor" | "while" | "do":
                self._loop(line)
            case "try":
                self._try(line)
            case "break" | "continue" | "return":
                raise Jump(line.keyword)
            case "global" if line.node.kind == "round":
                for name in (x.value for x in line.node.parts[1].parts):
                    self.frames[-1].shared.add(name)
                    own = self.frames[-1].variables.pop(name, np.zeros((0, 0)))
                    self.globals.setdefault(name, own)
            case "persistent" if line.node.kind == "round":
                # Such a variable is taken to be a cache, and starts empty at each call.
                self.frames[-1].variables |= {
                    x.value: np.zeros((0, 0)) for x in line.node.parts[1].parts
                }

    def _simple(self, line: Line) -> None:
        """Run an assignment or an expression. If that fails, make its results unknown."""
        node = line.node
        try:
            if node is None:
                raise Unfollowed("it is not MATLAB that we can read")
            if node.kind == "update":
                # Octave's x += y is x = x + y.
                result = Node("binary", node.value[0], node.parts)
                node = Node("assign", None, (node.parts[0], result))
            if node.kind != "assign":
                self.values(node, 0)
                return
            targets = targets_of(node)
            right = node.parts[1]
            values = self.values(right, len(targets))
            if len(values) < len(targets):
                raise Unfollowed("it asks for more results than we have")
            self.place = line.span
            empty = right.kind == "matrix" and not any(row.parts for row in right.parts)
            for target, value in zip(targets, values, strict=False):
                self.assign(target, value, delete=empty and target.kind == "round")
        except EVALUATION_FAILURES as problem:
            self.lose(line, self.why(problem))

    def lose(self, line: Line, reason: str) -> None:
        """Make unknown whatever a line could set."""
        self.skipped.append(line.span)
        if line.keyword not in ("", "host"):
            for inner in (*line.body, *line.clauses):
                self.lose(inner, reason)
        elif line.keyword == "host":
            self.one_of([lambda: None, lambda: self.host(line.node)], reason)
        elif line.node is None:
            self.losses += 1
            names = _assigned_names(line.span.text)
            for name in names:
                self.assign(name, unknown(reason))
            if not names:
                self.lose_effects(line, reason)
        elif line.node.kind in ("assign", "update"):
            self.losses += 1
            self.lose_effects(line, reason)
            for target in targets_of(line.node):
                try:
                    self.assign(target, unknown(reason))
                except (MatlabError, *EVALUATION_FAILURES):
                    for name in _assigned_names(line.span.text):
                        self.assign(name, unknown(reason))
        else:
            self.lose_effects(line, reason)

    @abstractmethod
    def lose_effects(self, line: Line, reason: str) -> None:
        """Make unknown what a call in a line could have set, besides its results."""

    def merge(self, a: Any, b: Any, reason: str) -> Any:
        """Merge two possible values with `either`, and record that the result uses both."""
        return a if a is b else self.extracts.derived(either(a, b, reason), a, b)

    def forget(self, reason: str, shared: bool = False) -> None:
        """Make every variable but options_ unknown, and with `shared` every global one too."""
        self.losses += 1
        frame = self.frames[-1]
        frame.why_unknown = reason
        tables = [frame.variables, self.globals] if shared else [frame.variables]
        for table in tables:
            for name, value in list(table.items()):
                if name == "options_":
                    continue
                if isinstance(value, Linked):
                    value.write(unknown(reason))
                else:
                    table[name] = self.extracts.derived(unknown(reason), value)

    def one_of(self, branches: Sequence[Branch], reason: str) -> bool:
        """Run each branch from the same state, and keep the values on which they all agree.

        Returns whether the state differs from what it was before.
        """
        frame = self.frames[-1]
        tables = [frame.variables, self.globals, *self.tables]
        self.spend(sum(map(len, tables)) * len(branches) / 10)
        before = [dict(table) for table in tables]
        ends = []
        loop_jump = ""
        for branch in branches:
            _restore(tables, before)
            self.undecided_conditions.append(reason)
            try:
                branch()
            except MatlabError:
                continue  # MATLAB would have stopped, so the results are another branch's
            except Jump as jump:
                if jump.keyword == "return":
                    frame.exits.append(
                        {x: self.variable(x) for x in (*frame.variables, *frame.shared)}
                    )
                    continue
                loop_jump = jump.keyword
            finally:
                self.undecided_conditions.pop()
            ends.append([dict(table) for table in tables])
        merged = ends.pop() if ends else before
        for other in ends:
            for table, other_table in zip(merged, other, strict=True):
                table |= {
                    x: self.merge(table.get(x), other_table.get(x), reason)
                    for x in table | other_table
                }
        _restore(tables, merged)
        if loop_jump:
            raise Jump(loop_jump, reason)
        return any(
            _differs(new, old.get(x))
            for table, old in zip(merged, before, strict=True)
            for x, new in table.items()
        )

    def _why_undecided(self, line: Line, problem: Exception) -> str:
        self.place = line.span
        self.losses += 1
        return f"{self.why(problem)}, and decides whether it is set"

    def _run_first_taken(self, head: Line, clauses: Sequence[Line]) -> None:
        """Run the first clause of an `if` or `switch` whose condition holds."""
        for k, clause in enumerate(clauses):
            try:
                self.place = clause.span
                taken = clause.keyword in ("else", "otherwise") or self._is_taken(head, clause)
            except EVALUATION_FAILURES as problem:
                this = partial(self.run, clause.body)
                later = partial(self._run_first_taken, head, clauses[k + 1 :])
                self.one_of([this, later], self._why_undecided(clause, problem))
                return
            if taken:
                self.run(clause.body)
                return

    def _is_taken(self, head: Line, clause: Line) -> bool:
        wanted = self.value(clause.node)
        if head.keyword == "if":
            return self.holds(wanted)
        subject = self.value(head.node)

        def matches(case: Any) -> bool:
            if isinstance(case, str) and isinstance(subject, str):
                return case == subject
            if isinstance(case, str) or isinstance(subject, str):
                return False
            return self.holds(self.compare("==", case, subject))

        return any(map(matches, wanted.items.flat if isinstance(wanted, Cell) else [wanted]))

    def _iterations(self, line: Line) -> Iterator[None]:
        """Yield once before each iteration of a loop, having set the variable of a `for`."""
        if line.keyword in ("while", "do"):
            if line.keyword == "do":
                yield None
            # Octave's `do ... until` goes on while its condition is false.
            while self.holds(self.value(line.node)) == (line.keyword == "while"):
                yield None
            return
        target = line.node.parts[0]
        over = self.value(line.node.parts[1])
        for column in range(shape_of(over)[1]):
            self.assign(target, part(over, ("round", [":", scalar(column + 1.0)]))[0])
            yield None

    def _loop(self, line: Line) -> None:
        """Run a loop. If its length is unknown, repeat it until nothing more becomes unknown."""

        def iterate() -> None:
            self.spend(1)
            try:
                self.run(line.body)
            except Jump as jump:
                if jump.keyword != "continue" or jump.why_undecided:
                    raise
            self.place = line.span

        try:
            for _ in self._iterations(line):
                iterate()
            return
        except Jump as jump:
            if jump.keyword == "return":
                raise
            if not jump.why_undecided:
                return
            reason = jump.why_undecided
        except EVALUATION_FAILURES as problem:
            reason = self._why_undecided(line, problem)

        def possible_iteration() -> None:
            if line.keyword.endswith("for"):
                self.lose(Line("", line.span, line.node), reason)
            try:
                self.run(line.body)
            except Jump as jump:
                if jump.keyword == "return":
                    raise

        while self.one_of([lambda: None, possible_iteration], reason):
            pass

    def _try(self, line: Line) -> None:
        losses = self.losses

        def recover(error: Any) -> None:
            for clause in line.clauses:
                if clause.node:
                    self.assign(clause.node, error)
                self.run(clause.body)

        try:
            self.open_tries += 1
            try:
                self.run(line.body)
            finally:
                self.open_tries -= 1
        except MatlabError as error:
            recover({"message": str(error), "identifier": error.identifier})
            return
        if self.losses > losses:
            # What we could not follow might have failed.
            reason = self._why_undecided(line, Unfollowed(""))
            self.one_of([lambda: None, lambda: recover(unknown(reason))], reason)


def _differs(a: Any, b: Any) -> bool:
    """Return whether two values may differ, comparing structures field by field."""
    if isinstance(a, dict) and isinstance(b, dict) and a is not b:
        return a.keys() != b.keys() or any(_differs(a[x], b[x]) for x in a)
    return not alike(a, b)


def _restore(tables: list[dict[Any, Any]], saved: list[dict[Any, Any]]) -> None:
    for table, content in zip(tables, saved, strict=True):
        table.clear()
        table.update(content)


def _assigned_names(text: str) -> list[Node]:
    """Guess the targets of a statement that does not parse: names, each with any first field."""
    left = re.match(r"(\[[^]=]*\]|[\w.]+)(?:\s*[({].*?)?\s*[-+*/]?=(?!=)", text, re.DOTALL)
    found = re.findall(r"(?<![\w.])([A-Za-z]\w*)(?:\.(\w+))?", left[1]) if left else []
    return [
        Node("field", field, (Node("name", name),)) if field else Node("name", name)
        for name, field in found
    ]

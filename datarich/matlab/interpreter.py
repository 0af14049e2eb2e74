"""Run MATLAB's statements.

What cannot be followed leaves values unknown, and never stale. Where a condition cannot be decided,
every branch is run, and only what they agree on is kept.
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
from datarich.matlab.expressions import LOST, Evaluator, Frame
from datarich.matlab.indexing import part
from datarich.matlab.syntax import Line, Node, targets_of
from datarich.matlab.values import (
    Cell,
    Linked,
    OverLimit,
    Raised,
    Unfollowed,
    alike,
    either,
    scalar,
    shape_of,
    unknown,
)

Branch = Callable[[], Any]


class Jump(Exception):
    """`break`, `continue` or `return`. With `why_undecided`, it may not have been reached."""

    def __init__(self, keyword: str, why_undecided: str = "") -> None:
        self.keyword, self.why_undecided = keyword, why_undecided


class Interpreter(Evaluator):
    """`host` runs the lines of a .mod file that are Dynare's, and `tables` is what they set."""

    def __init__(self, trace: Trace | None = None) -> None:
        super().__init__(trace)
        self.host: Callable[[Any], None] = lambda _: None
        self.tables: list[dict[Any, Any]] = []
        self.place: Span | None = None
        self.main: Any = None  # the source whose lines need no file name
        self.losses = 0  # how often a value has become unknown
        self.skipped: list[Span] = []
        self.undecided_conditions: list[str] = []  # why the present line may not be run at all
        self.open_tries = 0

    def why(self, problem: Exception) -> str:
        cause = str(problem) if isinstance(problem, Unfollowed | Raised) else ""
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
        """Around any run. It turns a limit into an error that names the place."""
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
        """With `forgiving`, an error only loses what its own line sets."""
        for k, line in enumerate(lines):
            self.spend(1)
            self.place = line.span
            try:
                self._line(line)
            except Raised as error:
                if not forgiving:
                    raise Raised(self.why(error), error.identifier) from None
                reason, self.place = self.why(error), line.span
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
            case "if" | "switch":
                self._choose(line, [line, *line.clauses][line.keyword == "switch" :])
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
                # Such a variable is a cache, so it is empty at each call.
                self.frames[-1].variables |= {
                    x.value: np.zeros((0, 0)) for x in line.node.parts[1].parts
                }

    def _simple(self, line: Line) -> None:
        node = line.node
        try:
            if node is None:
                raise Unfollowed("it is not MATLAB that we can read")
            if node.kind == "update":
                node = Node(
                    "assign", None, (node.parts[0], Node("binary", node.value[0], node.parts))
                )
            if node.kind != "assign":
                self.values(node, 0)
                return
            targets, right = targets_of(node), node.parts[1]
            values = self.values(right, len(targets))
            if len(values) < len(targets):
                raise Unfollowed("it asks for more results than we have")
            self.place = line.span
            empty = right.kind == "matrix" and not any(row.parts for row in right.parts)
            for target, value in zip(targets, values, strict=False):
                self.assign(target, value, empty and target.kind == "round")
        except LOST as problem:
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
            for name in (names := _assigned_names(line.span.text)):
                self.assign(name, unknown(reason))
            if not names:
                self.lose_effects(line, reason)
        elif line.node.kind in ("assign", "update"):
            self.losses += 1
            self.lose_effects(line, reason)
            for target in targets_of(line.node):
                try:
                    self.assign(target, unknown(reason))
                except (Raised, *LOST):
                    for name in _assigned_names(line.span.text):
                        self.assign(name, unknown(reason))
        else:
            self.lose_effects(line, reason)

    @abstractmethod
    def lose_effects(self, line: Line, reason: str) -> None:
        """Make unknown what a call in a line could have set, besides its results."""

    def merge(self, a: Any, b: Any, reason: str) -> Any:
        """What is known of a value that is one of two."""
        return a if a is b else self.extracts.derived(either(a, b, reason), a, b)

    def forget(self, reason: str, shared: bool = False) -> None:
        """After code that could have set any variable, and with `shared` any global one."""
        self.losses += 1
        frame = self.frames[-1]
        frame.why_unknown = reason
        for table in (frame.variables, self.globals)[: 1 + shared]:
            for name, value in list(table.items()):
                if name == "options_":
                    continue
                if isinstance(value, Linked):
                    value.write(unknown(reason))
                else:
                    table[name] = self.extracts.derived(unknown(reason), value)

    def one_of(self, branches: Sequence[Branch], reason: str) -> bool:
        """Run each from one state, and keep what they agree on. Say if anything was lost."""
        frame = self.frames[-1]
        tables = [frame.variables, self.globals, *self.tables]
        self.spend(sum(map(len, tables)) * len(branches) / 10)
        before, ends, left = [dict(table) for table in tables], [], ""
        for branch in branches:
            _restore(tables, before)
            self.undecided_conditions.append(reason)
            try:
                branch()
            except Raised:
                continue  # MATLAB would have stopped, so the results are another branch's
            except Jump as jump:
                if jump.keyword == "return":
                    frame.exits.append(
                        {x: self.variable(x) for x in (*frame.variables, *frame.shared)}
                    )
                    continue
                left = jump.keyword
            finally:
                self.undecided_conditions.pop()
            ends.append([dict(table) for table in tables])
        merged = ends.pop() if ends else before
        for other in ends:
            for table, rival in zip(merged, other, strict=True):
                table |= {x: self.merge(table.get(x), rival.get(x), reason) for x in table | rival}
        _restore(tables, merged)
        if left:
            raise Jump(left, reason)
        return any(
            _differs(new, old.get(x))
            for table, old in zip(merged, before, strict=True)
            for x, new in table.items()
        )

    def _why_undecided(self, line: Line, problem: Exception) -> str:
        self.place = line.span
        self.losses += 1
        return f"{self.why(problem)}, and decides whether it is set"

    def _choose(self, head: Line, clauses: Sequence[Line]) -> None:
        for k, clause in enumerate(clauses):
            try:
                self.place = clause.span
                taken = clause.keyword in ("else", "otherwise") or self._applies(head, clause)
            except LOST as problem:
                others = clauses[k + 1 :]
                branches = [
                    lambda x=clause: self.run(x.body),
                    lambda x=others: self._choose(head, x),
                ]
                self.one_of(branches, self._why_undecided(clause, problem))  # type: ignore[arg-type]
                return
            if taken:
                self.run(clause.body)
                return

    def _applies(self, head: Line, clause: Line) -> bool:
        wanted = self.value(clause.node)
        if head.keyword == "if":
            return self.holds(wanted)
        subject = self.value(head.node)
        return any(
            x == subject if isinstance(x, str) and isinstance(subject, str)
            else not (isinstance(x, str) or isinstance(subject, str))
            and self.holds(self.compare("==", x, subject))
            for x in (wanted.items.flat if isinstance(wanted, Cell) else [wanted])
        )  # fmt: skip

    def _turns(self, line: Line) -> Iterator[None]:
        if line.keyword in ("while", "do"):
            yield from [None] * (line.keyword == "do")
            while self.holds(self.value(line.node)) == (line.keyword == "while"):
                yield None
            return
        target, over = line.node.parts[0], self.value(line.node.parts[1])
        for column in range(shape_of(over)[1]):
            self.assign(target, part(over, ("round", [":", scalar(column + 1.0)]))[0])
            yield None

    def _loop(self, line: Line) -> None:
        def turn() -> None:
            self.spend(1)
            try:
                self.run(line.body)
            except Jump as jump:
                if jump.keyword != "continue" or jump.why_undecided:
                    raise
            self.place = line.span

        try:
            for _ in self._turns(line):
                turn()
            return
        except Jump as jump:
            if jump.keyword == "return":
                raise
            if not jump.why_undecided:
                return
            reason = jump.why_undecided
        except LOST as problem:
            reason = self._why_undecided(line, problem)

        def any_turn() -> None:
            if line.keyword.endswith("for"):
                self.lose(Line("", line.span, line.node), reason)
            try:
                self.run(line.body)
            except Jump as jump:
                if jump.keyword == "return":
                    raise

        while self.one_of([lambda: None, any_turn], reason):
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
        except Raised as error:
            recover({"message": str(error), "identifier": error.identifier})
            return
        if self.losses > losses:
            # What we could not follow might have failed.
            reason = self._why_undecided(line, Unfollowed(""))
            self.one_of([lambda: None, lambda: recover(unknown(reason))], reason)


def _differs(a: Any, b: Any) -> bool:
    if isinstance(a, dict) and isinstance(b, dict) and a is not b:
        return a.keys() != b.keys() or any(_differs(a[x], b[x]) for x in a)
    return not alike(a, b)


def _restore(tables: list[dict[Any, Any]], saved: list[dict[Any, Any]]) -> None:
    for table, content in zip(tables, saved, strict=True):
        table.clear()
        table.update(content)


def _assigned_names(text: str) -> list[Node]:
    """What a statement that does not parse seems to assign: names, with any first field."""
    left = re.match(r"(\[[^]=]*\]|[\w.]+)(?:\s*[({].*?)?\s*[-+*/]?=(?!=)", text, re.DOTALL)
    found = re.findall(r"(?<![\w.])([A-Za-z]\w*)(?:\.(\w+))?", left[1]) if left else []
    return [
        Node("field", field, (Node("name", name),)) if field else Node("name", name)
        for name, field in found
    ]

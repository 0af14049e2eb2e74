"""Evaluate MATLAB's expressions, and assign to its variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from datarich.matlab.arithmetic import Arithmetic, Trace
from datarich.matlab.extracts import Extracts
from datarich.matlab.indexing import Step, changed, joined, part
from datarich.matlab.syntax import STEPS, Line, Node
from datarich.matlab.values import (
    Cell,
    Handle,
    Linked,
    Raised,
    Unfollowed,
    UnknownArguments,
    Value,
    array,
    objects,
    scalar,
    shape_of,
    text,
    unknown,
)


@dataclass
class Frame:
    """A workspace. `shared` names are global, and `functions` are those of its own file.

    `exits` holds its variables at each `return` that may or may not have been reached.
    """

    variables: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Line] = field(default_factory=dict)
    shared: set[str] = field(default_factory=set)
    exits: list[dict[str, Any]] = field(default_factory=list)
    # Why it may hold variables that we do not know of.
    why_unknown: str = ""


class Evaluator(Arithmetic, ABC):
    def __init__(self, trace: Trace | None = None) -> None:
        super().__init__(trace)
        self.frames, self.globals = [Frame()], dict[str, Any]()
        self.extracts = Extracts()  # which is told of each value that the code looks at
        self.names_read: set[str] = set()
        self._ends: list[int] = []

    @abstractmethod
    def call(self, name: str, arguments: list[Any], outputs: int) -> list[Any]:
        """Call a function by name."""

    @abstractmethod
    def why(self, problem: Exception) -> str:
        """The reason for an unknown value, with its place."""

    @abstractmethod
    def skip_calls(self, nodes: Sequence[Node], problem: Exception) -> None:
        """Allow for the calls in those parts of an expression that a problem has cut off."""

    def table_of(self, name: str) -> dict[str, Any]:
        frame = self.frames[-1]
        return self.globals if name in frame.shared else frame.variables

    def variable(self, name: str) -> Any:
        """None if there is none."""
        value = self.table_of(name).get(name)
        return self.charge(value.read()) if isinstance(value, Linked) else value

    def read(self, name: str) -> Any:
        """As `variable`, where it is the code that asks for it."""
        self.names_read.add(name)
        return self.extracts.use(self.variable(name))

    def store(self, name: str, value: Any) -> None:
        if isinstance(linked := self.table_of(name).get(name), Linked):
            linked.write(value)
        else:
            self.table_of(name)[name] = value

    def value(self, node: Node, rest: Sequence[Node] = ()) -> Any:
        """A known value. `rest` are the parts of the expression that come after it."""
        try:
            (value, *_) = self.values(node, 1) or [unknown("")]
            if isinstance(self.extracts.use(value), Value):
                raise Unfollowed(value.reason)
        except LOST as problem:
            self.skip_calls(rest, problem)
            raise
        return value

    def listed(self, node: Node, owner: Any = None) -> list[Any]:
        """Arguments or subscripts, of which some may be unknown. `end` is that of `owner`."""
        found: list[Any] = []
        for k, item in enumerate(node.parts):
            if owner is not None:
                shape = shape_of(owner)
                self._ends.append(shape[0] * shape[1] if len(node.parts) == 1 else [*shape, 1][k])
            try:
                found += self.values(item, 1)[: None if item.kind == "curly" else 1]
            except Unfollowed as problem:
                found.append(unknown(self.why(problem)))
            finally:
                if owner is not None:
                    self._ends.pop()
        return [self.extracts.use(x) for x in found]

    def values(self, node: Node, outputs: int) -> list[Any]:
        self.spend(1)
        kind, sign, parts = node
        match kind:
            case "literal":
                return [sign]
            case "binary":
                return [self.binary(sign, self.value(parts[0], parts[1:]), self.value(parts[1]))]
            case "name" if sign == ":":
                return [sign]
            case "name" if sign == "end" and self._ends:
                return [scalar(float(self._ends[-1]))]
            case "name":
                value = self.read(sign)
                return self.call(sign, [], outputs) if value is None else [value]
            case "round" if parts[0].kind == "name" and self.variable(parts[0].value) is None:
                return self.call(parts[0].value, self.listed(parts[1]), outputs)
            case "round" | "curly" | "field" | "named_field":
                owner = self.value(parts[0], parts[1:])
                if isinstance(owner, Handle) and kind == "round":
                    return owner.call(self.listed(parts[1]), outputs)
                found = part(owner, self._step(node, owner))
                return [self.charge(self.extracts.use(x)) for x in found]
            case "unary" if sign in "~!":
                return [~self.truths(self.value(parts[0]))]
            case "unary":
                return [self.apply("*", scalar(float(sign + "1")), self.value(parts[0]))]
            case "shortcut":
                try:
                    decided = self.holds(self.value(parts[0])) == (sign == "||")
                except LOST as problem:
                    self.skip_calls(parts[1:], problem)
                    raise
                return [scalar(sign == "||" if decided else self.holds(self.value(parts[1])))]
            case "transpose":
                x = self.value(parts[0])
                return [Cell(x.items.T) if isinstance(x, Cell) else array(x).T]
            case "range":
                first, *step, last = (self.value(x, parts[k + 1 :]) for k, x in enumerate(parts))
                return [self.span(first, step[0] if step else scalar(1.0), last)]
            case "matrix" | "cell":
                return [self.charge(self._table(node))]
            case "handle":
                return [self.handle(sign)]
            case "anonymous":
                return [self._anonymous(*parts)]
        raise Unfollowed("")

    def _table(self, node: Node) -> Any:
        rows = [self.listed(row) for row in node.parts if row.parts]
        if node.kind == "cell":
            rows = [[Cell(objects([x])) for x in row] for row in rows] or [
                [Cell(objects([]).T[:0])]
            ]
        return joined([self.charge(joined(row, 1)) for row in rows], 0)

    def _step(self, node: Node, owner: Any) -> Step:
        if node.kind == "field":
            return "field", node.value
        if node.kind == "named_field":
            return "field", text(self.value(node.parts[1]))
        return node.kind, self.listed(node.parts[1], owner)

    def _within(self, frame: Frame, node: Node, outputs: int) -> list[Any]:
        self.enter(frame)
        try:
            return self.values(node, outputs)
        finally:
            self.frames.pop()

    @abstractmethod
    def enter(self, frame: Frame) -> None:
        """Add a workspace, within the limit on depth."""

    def handle(self, name: str) -> Handle:
        functions = self.frames[-1].functions

        def call(arguments: list[Any], outputs: int) -> list[Any]:
            self.enter(Frame(functions=functions))
            try:
                return self.call(name, arguments, outputs)
            finally:
                self.frames.pop()

        return Handle(call)

    def _anonymous(self, names: Node, body: Node) -> Handle:
        frame = self.frames[-1]
        captured = self.charge(frame.variables | {x: self.variable(x) for x in frame.shared})

        def call(arguments: list[Any], outputs: int) -> list[Any]:
            if isinstance(arguments, UnknownArguments):
                arguments = arguments[:1] * len(names.parts)
            if len(arguments) > len(names.parts):
                raise Raised("a function gets too many arguments")
            given = {name.value: x for name, x in zip(names.parts, arguments, strict=False)}
            return self._within(
                Frame(captured | given, frame.functions, why_unknown=frame.why_unknown),
                body,
                outputs,
            )

        return Handle(call)

    def assign(self, target: Node, value: Any, delete: bool = False) -> None:
        """Where the place cannot be told, the least part that holds it becomes unknown."""
        path = []
        while target.kind in STEPS:
            path.append(target)
            target = target.parts[0]
        if target.kind != "name":
            raise Unfollowed("")
        if target.value == "~":
            return
        steps: list[Step] = []
        old = owner = self.read(target.value) if path else None
        if path:
            self.extracts.use(value)
        if path and old is None and self.frames[-1].why_unknown and path[-1].kind != "field":
            old = unknown(self.frames[-1].why_unknown)
        try:
            for node in reversed(path):
                blank = np.zeros((0, 0)) if owner is None or isinstance(owner, Value) else owner
                steps.append(self._step(node, blank))
                try:
                    owner = part(owner, steps[-1])[0] if node is not path[0] else None
                except (Unfollowed, Raised):
                    owner = None
                self.extracts.use(owner)
            new = changed(old, steps, value, delete)
        except LOST as problem:
            kept = next((k for k, step in enumerate(steps) if step[0] != "field"), len(steps))
            lost = unknown(self.why(problem))
            new = changed(old, steps[:kept], lost) if isinstance(old, dict) else lost
        self.store(target.value, self.charge(new) if path else new)


# What NumPy and Python raise when a function is used in a way that we do not provide for.
MISUSE = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)
LOST = (Unfollowed, *MISUSE)

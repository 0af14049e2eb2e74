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
    MatlabError,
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
    """A MATLAB workspace: the base one, or that of a function's call.

    functions : the functions defined in the file that is running
    shared : the names that are declared global
    exits : a copy of the variables at each `return` that may or may not have been reached
    why_unknown : why it may hold variables that we do not know of, or "" if it cannot
    """

    variables: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Line] = field(default_factory=dict)
    shared: set[str] = field(default_factory=set)
    exits: list[dict[str, Any]] = field(default_factory=list)
    why_unknown: str = ""


class Evaluator(Arithmetic, ABC):
    """Evaluates expressions in a stack of workspaces, of which the last is the current one."""

    def __init__(self, trace: Trace | None = None) -> None:
        super().__init__(trace)
        self.frames = [Frame()]
        self.globals: dict[str, Any] = {}
        self.extracts = Extracts()  # records which values from data files the code uses
        self.names_read: set[str] = set()
        self._ends: list[int] = []  # the value of `end` in each subscript that is being evaluated

    @abstractmethod
    def call(self, name: str, arguments: list[Any], outputs: int) -> list[Any]:
        """Call a function by name, asking for `outputs` results, and return the list of them."""

    @abstractmethod
    def why(self, problem: Exception) -> str:
        """Describe a problem and its line, as the reason for an unknown value."""

    @abstractmethod
    def skip_calls(self, nodes: Sequence[Node], problem: Exception) -> None:
        """Make unknown what calls in `nodes` could set, since a problem has left them unrun."""

    def table_of(self, name: str) -> dict[str, Any]:
        """Return the dict that holds a name: the global variables, or the current workspace's."""
        frame = self.frames[-1]
        return self.globals if name in frame.shared else frame.variables

    def variable(self, name: str) -> Any:
        """Return a variable's value, or None if there is no such variable."""
        value = self.table_of(name).get(name)
        return self.charge(value.read()) if isinstance(value, Linked) else value

    def read(self, name: str) -> Any:
        """Return a variable's value or None, and record that the MATLAB code has used it."""
        self.names_read.add(name)
        return self.extracts.use(self.variable(name))

    def store(self, name: str, value: Any) -> None:
        """Set a whole variable."""
        if isinstance(linked := self.table_of(name).get(name), Linked):
            linked.write(value)
        else:
            self.table_of(name)[name] = value

    def value(self, node: Node, rest: Sequence[Node] = ()) -> Any:
        """Evaluate an expression to one value. Raise `Unfollowed` if that is unknown.

        `rest` are the later parts of the enclosing expression, which a failure here leaves unrun.
        """
        try:
            (value, *_) = self.values(node, 1) or [unknown("")]
            if isinstance(self.extracts.use(value), Value):
                raise Unfollowed(value.reason)
        except EVALUATION_FAILURES as problem:
            self.skip_calls(rest, problem)
            raise
        return value

    def listed(self, node: Node, owner: Any = None) -> list[Any]:
        """Evaluate a list of arguments or subscripts, of which some may be unknown.

        `owner` is the array that is indexed, whose size gives `end` its value.
        """
        found: list[Any] = []
        for k, item in enumerate(node.parts):
            if owner is not None:
                rows, columns = shape_of(owner)
                lengths = [rows * columns] if len(node.parts) == 1 else [rows, columns, 1]
                self._ends.append(lengths[k])
            try:
                values = self.values(item, 1)
                # Only c{...} expands to several arguments.
                found += values if item.kind == "curly" else values[:1]
            except Unfollowed as problem:
                found.append(unknown(self.why(problem)))
            finally:
                if owner is not None:
                    self._ends.pop()
        return [self.extracts.use(x) for x in found]

    def values(self, node: Node, outputs: int) -> list[Any]:
        """Evaluate an expression, asking for `outputs` results, and return the list of them."""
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
                except EVALUATION_FAILURES as problem:
                    self.skip_calls(parts[1:], problem)
                    raise
                if decided:
                    return [scalar(sign == "||")]
                return [scalar(self.holds(self.value(parts[1])))]
            case "transpose":
                x = self.value(parts[0])
                return [Cell(x.items.T) if isinstance(x, Cell) else array(x).T]
            case "range":
                first, *step, last = (self.value(x, parts[k + 1 :]) for k, x in enumerate(parts))
                return [self.span(first, step[0] if step else scalar(1.0), last)]
            case "matrix" | "cell":
                return [self.charge(self._concatenate(node))]
            case "handle":
                return [self.handle(sign)]
            case "anonymous":
                return [self._anonymous(*parts)]
        raise Unfollowed("")

    def _concatenate(self, node: Node) -> Any:
        """Evaluate a matrix [a, b; c, d] or a cell array {a, b; c, d}."""
        rows = [self.listed(row) for row in node.parts if row.parts]
        if node.kind == "cell":
            rows = [[Cell(objects([x])) for x in row] for row in rows]
            if not rows:
                rows = [[Cell(np.empty((0, 0), object))]]
        return joined([self.charge(joined(row, 1)) for row in rows], 0)

    def _step(self, node: Node, owner: Any) -> Step:
        """Evaluate the subscripts or the field's name with which `node` indexes `owner`."""
        if node.kind == "field":
            return "field", node.value
        if node.kind == "named_field":
            return "field", text(self.value(node.parts[1]))
        return node.kind, self.listed(node.parts[1], owner)

    def _values_in_frame(self, frame: Frame, node: Node, outputs: int) -> list[Any]:
        self.enter(frame)
        try:
            return self.values(node, outputs)
        finally:
            self.frames.pop()

    @abstractmethod
    def enter(self, frame: Frame) -> None:
        """Make a workspace the current one, within the limit on the depth of calls."""

    def handle(self, name: str) -> Handle:
        """Return the handle @name, which can reach the functions of the current file."""
        functions = self.frames[-1].functions

        def call(arguments: list[Any], outputs: int) -> list[Any]:
            self.enter(Frame(functions=functions))
            try:
                return self.call(name, arguments, outputs)
            finally:
                self.frames.pop()

        return Handle(call)

    def _anonymous(self, names: Node, body: Node) -> Handle:
        """Return the function @(names) body, which keeps the variables' present values."""
        frame = self.frames[-1]
        captured = self.charge(frame.variables | {x: self.variable(x) for x in frame.shared})

        def call(arguments: list[Any], outputs: int) -> list[Any]:
            if isinstance(arguments, UnknownArguments):
                arguments = [arguments[0] for _ in names.parts]
            if len(arguments) > len(names.parts):
                raise MatlabError("a function gets too many arguments")
            given = {name.value: x for name, x in zip(names.parts, arguments, strict=False)}
            return self._values_in_frame(
                Frame(captured | given, frame.functions, why_unknown=frame.why_unknown),
                body,
                outputs,
            )

        return Handle(call)

    def assign(self, target: Node, value: Any, delete: bool = False) -> None:
        """Assign to a target such as `x`, `x(2)` or `s.a{3}`, or with `delete` remove that part.

        If the subscripts cannot be evaluated, the whole variable or field around them is unknown.
        """
        path = []
        while target.kind in STEPS:
            path.append(target)
            target = target.parts[0]
        if target.kind != "name":
            raise Unfollowed("")
        if target.value == "~":
            return
        steps: list[Step] = []
        old = owner = None
        if path:
            old = owner = self.read(target.value)
            self.extracts.use(value)
            if old is None and self.frames[-1].why_unknown and path[-1].kind != "field":
                old = unknown(self.frames[-1].why_unknown)
        try:
            for node in reversed(path):
                indexed = np.zeros((0, 0)) if owner is None or isinstance(owner, Value) else owner
                steps.append(self._step(node, indexed))
                try:
                    owner = part(owner, steps[-1])[0] if node is not path[0] else None
                except (Unfollowed, MatlabError):
                    owner = None
                self.extracts.use(owner)
            new = changed(old, steps, value, delete)
        except EVALUATION_FAILURES as problem:
            kept = next((k for k, (kind, _) in enumerate(steps) if kind != "field"), len(steps))
            lost = unknown(self.why(problem))
            new = changed(old, steps[:kept], lost) if isinstance(old, dict) else lost
        self.store(target.value, self.charge(new) if path else new)


# What NumPy and Python raise when a function is used in a way that we do not provide for.
MISUSE = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)
# Any of these makes a result unknown.
EVALUATION_FAILURES = (Unfollowed, *MISUSE)

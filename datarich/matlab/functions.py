"""Call the functions, and run the scripts, that a user has written."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from datarich.language.source import Source, Span
from datarich.matlab.expressions import Frame
from datarich.matlab.interpreter import Interpreter, Jump
from datarich.matlab.syntax import Line, Node, nest, read_lines
from datarich.matlab.tokens import blank_block_comments
from datarich.matlab.values import (
    Cell,
    MatlabError,
    Unfollowed,
    UnknownArguments,
    objects,
    scalar,
    unknown,
)

UNSET = "the function does not set its result"


@lru_cache(maxsize=64)
def parsed(source: Source) -> list[Line]:
    """Parse a MATLAB file into its lines, with the bodies of blocks nested in their headers."""
    return nest(read_lines(Span(source, 0, blank_block_comments(source.text))))


class Caller(Interpreter):
    """An interpreter that can also run the user's scripts and functions."""

    def open(self, source: Source, arguments: list[Any], outputs: int) -> list[Any]:
        """Call a file's first function, or run it as a script."""
        lines = parsed(source)
        functions = functions_in(lines)
        if lines and lines[0].keyword == "function":
            return self.invoke(lines[0], functions, arguments, outputs)
        self.frames[-1].functions = self.frames[-1].functions | functions
        self.script(lines)
        return []

    def script(self, lines: list[Line], forgiving: bool = False) -> None:
        """Run lines in the current workspace. `forgiving` is as in `Interpreter.run`."""
        frame = self.frames[-1]
        self.enter(frame)
        earlier, frame.exits = frame.exits, []
        try:
            self.run(lines, forgiving)
        except Jump as jump:
            if jump.keyword != "return" and not forgiving:
                raise
        finally:
            self.frames.pop()
            exits, frame.exits = frame.exits, earlier
        reason = "it is set after a `return` that may or may not be reached"
        for other in exits:
            for name in [*frame.variables, *frame.shared]:
                self.store(name, self.merge(self.variable(name), other.get(name), reason))

    def invoke(
        self,
        definition: Line,
        functions: dict[str, Line],
        arguments: list[Any],
        outputs: int,
        counts: Callable[[dict[str, Any]], bool] = lambda _: True,
    ) -> list[Any]:
        """Call a function, and return its first `outputs` results.

        A `return` may lie under a condition that cannot be decided. A result is then known only if
        it is the same there, unless `counts`, given the variables there, says to disregard it.
        """
        _, inputs, results = signature(definition)
        variables: dict[str, Any] = {
            "nargin": scalar(float(len(arguments))),
            "nargout": scalar(float(outputs)),
        }
        variables |= dict(zip(inputs, arguments, strict=False))
        if isinstance(arguments, UnknownArguments):
            variables = dict.fromkeys([*variables, *inputs], arguments[0])
        elif inputs[-1:] == ["varargin"]:
            variables["varargin"] = Cell(objects(arguments[len(inputs) - 1 :]).T)
        elif len(arguments) > len(inputs):
            raise MatlabError("a function gets too many arguments")
        place = self.place
        frame = Frame(variables, functions)
        self.enter(frame)
        try:
            try:
                self.run(definition.body)
            except Jump as jump:
                if jump.keyword != "return":
                    raise Unfollowed("") from None
            found = [self.variable(name) for name in results[: max(outputs, 1)]]
        finally:
            self.frames.pop()
        self.place = place
        reason = self.why(Unfollowed("the function may or may not return early"))
        for other in filter(counts, frame.exits):
            found = [
                self.merge(x, other.get(name), reason)
                for x, name in zip(found, results, strict=False)
            ]
        unset = unknown(frame.why_unknown or self.why(Unfollowed(UNSET)))
        return [unset if x is None else self.extracts.use(x) for x in found]


def signature(definition: Line) -> tuple[str, list[str], list[str]]:
    """Return a function's name, and the names of its arguments and of its results."""
    node: Node | None = definition.node
    if node is None:
        raise Unfollowed("its function's first line cannot be read")
    results: tuple[Node, ...] = ()
    if node.kind == "assign":
        left, node = node.parts
        results = left.parts[0].parts if left.kind == "matrix" else (left,)
    name = node
    inputs: tuple[Node, ...] = ()
    if node.kind == "round":
        name, inputs = node.parts[0], node.parts[1].parts
    return str(name.value), [x.value for x in inputs], [x.value for x in results]


def functions_in(lines: list[Line]) -> dict[str, Line]:
    """Return the functions that these lines define, by name."""
    return {signature(x)[0]: x for x in lines if x.keyword == "function" and x.node}


def first_function(source: Source) -> tuple[Line, dict[str, Line], list[str], list[str]] | None:
    """Return a file's first function, all its functions, and the first's arguments and results.

    It is None if the file is a script.
    """
    lines = parsed(source)
    if not lines or lines[0].keyword != "function" or lines[0].node is None:
        return None
    return lines[0], functions_in(lines), *signature(lines[0])[1:]

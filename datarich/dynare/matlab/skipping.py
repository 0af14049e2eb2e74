"""What becomes unknown when a call is skipped: all that it could have set."""

import re
from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import Any

from datarich.dynare.language.keywords import words
from datarich.dynare.language.source import Span
from datarich.dynare.matlab import harmless
from datarich.dynare.matlab.arithmetic import Trace
from datarich.dynare.matlab.folder import Folder
from datarich.dynare.matlab.functions import Caller, first_function, parsed
from datarich.dynare.matlab.syntax import Line, Node, root_of, targets_of
from datarich.dynare.matlab.values import Handle, Unfollowed, Value

WAY_ON = "If it does not, pass --ignore"
# Of the functions that we have, these can set more than the results that they return.
_SETTERS = words(
    """eval evalc evalin assignin run load feval cellfun arrayfun set_param_value
    set_shock_stderr_value"""
)


class Skipper(Caller):
    """`missing` has the code and files that were asked for in vain, or could not be followed.

    They could have set anything, unless they are `ignored`. `declared` has the variables of a model
    file, and is empty for any other code. See `Source.reading` for `reading`.
    """

    def __init__(self, folder: Folder, trace: Trace | None, reading: int) -> None:
        super().__init__(trace)
        self.folder, self.path, self.extracts = folder, ["."], folder.extracts
        self.missing: dict[str, Span] = {}
        self.ignored: Collection[str] = ()
        self.declared: Collection[str] = ()
        # If lenient, what is skipped sets nothing. If strict, even a function could set anything.
        self.lenient, self.strict = reading == 1, reading > 2
        self.harmless = harmless.HARMLESS if self.strict else harmless.OF_READING_2

    @abstractmethod
    def builtin(self, name: str) -> Callable[..., Any] | None:
        """One of the functions that we have."""

    def lack(self, name: str, kind: str, shared: bool = True) -> list[Any]:
        """Skip code or a file that we do not have."""
        cause = Unfollowed(f"{kind} {name}, which is not beside the model, could set it")
        self.skipped += [self.place] if self.place else []
        self.lose_all(name, self.why(cause), shared)
        return []

    def lose_all(self, name: str, reason: str, shared: bool = True) -> None:
        if self.place:
            self.missing.setdefault(name, self.place)
        if not (self.lenient or name in self.ignored):
            self.forget(f"{reason}. {WAY_ON} {name}", shared)

    def lose_effects(self, line: Line, reason: str) -> None:
        if not self.strict:
            return
        node = line.node
        if node is None:
            if word := re.match(r"[A-Za-z]\w*", line.span.text):
                self._lose_call(word[0], reason)
        elif node.kind == "assign":
            # A result that goes into a field, an element or M_ is what the call is made for.
            may_be_status = all(x.kind == "name" and x.value != "M_" for x in targets_of(node))
            if may_be_status and self._is_missing_function(node.parts[1]):
                self.lack(node.parts[1].parts[0].value, "the function")
        elif node.kind in ("name", "round") and (root := root_of(node)).kind == "name":
            # An unknown variable may be a function. Any other is only displayed.
            is_indexed = node.kind == "round" and node.parts[0] is root
            if is_indexed and isinstance(self.variable(root.value), Handle | Value):
                self.lose_all(root.value, f"{reason}, and {root.value} could set it")
            else:
                self._lose_call(root.value, reason)

    def _lose_call(self, name: str, reason: str) -> None:
        if self.variable(name) is not None:
            return
        key = self.folder.find(f"{name}.m", self.path)
        if key and name not in self.ignored and not first_function(self.folder.source(key)):
            # A script that stopped at an error could have set only what its own lines do.
            self.enter(self.frames[-1])
            for line in parsed(self.folder.source(key)):
                self.lose(line, reason)
            self.frames.pop()
        elif self._is_users(name) or name in _SETTERS or not self._is_known(name):
            self.lose_all(name, f"{reason}, and {name} could set it")

    def _is_users(self, name: str) -> bool:
        return name in self.frames[-1].functions or bool(self.folder.find(f"{name}.m", self.path))

    def _is_known(self, name: str) -> bool:
        return name in self.harmless or self.builtin(name) is not None

    def _is_missing_function(self, node: Node) -> bool:
        """Whether this is the `f(...)` of a model file's `x = f(...)`, and we do not have f.

        It may be an array too: one of a missing file, or a result of Dynare's as y_e or y_ is.
        """
        if not self.declared or node.kind != "round" or node.parts[0].kind != "name":
            return False
        name, subscripts = node.parts[0].value, node.parts[1].parts
        is_result = name.endswith("_") or any(f"{name}_".startswith(f"{x}_") for x in self.declared)
        has_colon = any(x.kind == "name" and x.value == ":" for x in subscripts)
        is_array = self.variable(name) is not None or is_result or has_colon
        return not (
            is_array or self.frames[-1].doubt or self._is_users(name) or self._is_known(name)
        )

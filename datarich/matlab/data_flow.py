"""Separate the values from data files that the model needs from those that a line merely reads.

A stored model keeps only the first kind, and runs the same lines again with the second kind
unknown. So a read is not counted as a use if it can affect nothing but the variables that its own
line sets. It is counted as soon as one of those variables is used.
"""

from datarich.language.keywords import words
from datarich.matlab.skipping import Skipper
from datarich.matlab.syntax import Line, Node, names_set_by, nodes_in
from datarich.matlab.values import Linked

# Besides those that run code, these act on the workspace, on files or on the flow of control.
ACTIONS = words("addpath cd clear clearvars csvread error rethrow str2func xlsread")


class DataFlow(Skipper):
    """An interpreter that counts a line's reads of data only once the line's results are used."""

    def _simple(self, line: Line) -> None:
        # Within `try`, a line that cannot be followed may or may not run the `catch`.
        may_defer = self.extracts.has_values and line.node and not self.open_tries
        if not may_defer or (results := self._only_results(line.node)) is None:
            super()._simple(line)
            return
        with self.extracts.deferred() as looked_at:
            super()._simple(line)
        for name in results:
            self.extracts.link(self.table_of(name).get(name), looked_at)

    def _only_results(self, statement: Node) -> set[str] | None:
        """Return the variables that a statement sets, or None if it could have other effects."""
        for node in nodes_in(statement):
            if node.kind in ("handle", "anonymous"):
                return None
            if node.kind == "name" and self._has_side_effects(node.value):
                return None
        if statement.kind not in ("assign", "update"):
            # If x were unknown, the statement x(1) could be taken for a call.
            head = statement.parts[0] if statement.kind == "round" else None
            is_indexed = head and head.kind == "name" and head.value in self.table_of(head.value)
            return None if is_indexed else set()
        names = names_set_by(statement)
        sets_model = any(isinstance(self.table_of(x).get(x), Linked) for x in names)
        # A steady-state file is run again at other values, where it may use other results.
        return None if sets_model or not self.declared else names

    def _has_side_effects(self, name: str) -> bool:
        return self.runs_code(name) or (name in ACTIONS and name not in self.table_of(name))

"""Tell the values of data files that the model uses from those that a line only looks at.

A stored model runs the same lines with the second kind unknown. So a look is set aside only where
that can change nothing but the line's own results, and it counts as soon as one of those is used.
"""

from datarich.language.keywords import words
from datarich.matlab.skipping import Skipper
from datarich.matlab.syntax import Line, Node, names_set_by, nodes_in
from datarich.matlab.values import Linked

# Besides those that run code, these act on the workspace, on files or on the course of the run.
ACTIONS = words("addpath cd clear clearvars csvread error rethrow str2func xlsread")


class DataFlow(Skipper):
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
        """The variables that a statement sets, or None if it could do more than that."""
        for node in nodes_in(statement):
            if node.kind in ("handle", "anonymous"):
                return None
            if node.kind == "name" and self._acts(node.value):
                return None
        if statement.kind not in ("assign", "update"):
            # Were x unknown, the statement x(1) could be a call.
            head = statement.parts[0] if statement.kind == "round" else None
            is_indexed = head and head.kind == "name" and head.value in self.table_of(head.value)
            return None if is_indexed else set()
        names = names_set_by(statement)
        sets_model = any(isinstance(self.table_of(x).get(x), Linked) for x in names)
        # A steady-state file is run again at other values, where it may use other results.
        return None if sets_model or not self.declared else names

    def _acts(self, name: str) -> bool:
        return self.runs_code(name) or (name in ACTIONS and name not in self.table_of(name))

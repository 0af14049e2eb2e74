"""Evaluate and differentiate a steady-state file, as a function of the estimated parameters θ.

This stage runs before the model's tape, and supplies the variables and parameters that the file
sets. Interpreting MATLAB takes milliseconds, so each path through the file's branches is traced
once and recorded on a tape of its own. On that tape Newton's method replaces the file's solvers,
such as `fsolve`, and the gradient is exact.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from datarich.dynare.calibration import NEVER_SET
from datarich.dynare.description import Description
from datarich.dynare.steady_file import Outcome, SteadyFile
from datarich.errors import ModelError, SolutionError, notify
from datarich.kernels import tape as op
from datarich.kernels.jit import Vector
from datarich.kernels.newton import TOLERANCE, newton, through_steady_state
from datarich.language.graph import PARAMETER
from datarich.matlab.arithmetic import Trace
from datarich.model.flattening import Program
from datarich.model.root_search import build_system
from datarich.model.steady_state import FROM_FILE, StaticModel, evaluate_formulas, refuse_lacking

_MOST_PATHS = 8


class _TracedPath:
    """One path through the file's branches, as a tape in the `free` parameters.

    Two traces with the same `key` took the same path.
    """

    def __init__(self, trace: Trace, outputs: Sequence[int], free: Sequence[str]) -> None:
        graph = trace.graph
        unknowns = list(trace.unknowns)
        self.key = (*graph.nodes, *trace.guards.items(), *outputs)
        position = {graph.nodes[node][1]: j for j, node in enumerate(unknowns)}
        jacobian = [
            (i, position[name], node)
            for i, residual in enumerate(trace.residuals)
            for (_, name, _), node in graph.derivatives(residual).items()
        ]
        roots = [*outputs, *trace.guards, *trace.residuals, *(node for *_, node in jacobian)]
        inputs = [*(graph.leaf(PARAMETER, name) for name in free), *unknowns]
        program = Program(graph, roots, inputs, dict.fromkeys(free, 0.0))
        self.system = build_system(graph, program, unknowns, trace.residuals, jacobian)
        self.tape = program.tape(graph.below([*outputs, *trace.guards]))
        self.outputs = program.locate(outputs)
        self._guards = program.locate(trace.guards)
        self._guard_values = np.array([*trace.guards.values()])
        self._start = program.values
        self._start[self.system.unknowns] = [*trace.unknowns.values()]

    def run(self, theta: Vector) -> Vector | None:
        """Return the tape's values, or None if the file takes another path or Newton fails."""
        values = self._start.copy()
        unknowns = self.system.unknowns
        values[: len(theta)] = theta
        if len(unknowns):
            if not newton(*self.system, values):
                return None
            # Round the root and solve again, so that its last bits do not depend on the point at
            # which this process happened to trace the path.
            values[unknowns] = values[unknowns].astype(np.float32)
            if not newton(*self.system, values):
                return None
        op.forward(self.tape, values)
        return values if (values[self._guards] == self._guard_values).all() else None


class _Evaluation(NamedTuple):
    """The path that the file takes at some θ and its tape's values. No path means a failure."""

    path: _TracedPath | None
    values: Vector


class SteadyStage:
    """Maps θ to the values that a steady-state file gives to `names`, and gradients back to θ.

    `slow` says that the file must be interpreted at every θ, since it calls a function that could
    only be linearised. `cause` says why the latest failed evaluation found no steady state.
    """

    def __init__(
        self, file: SteadyFile, values: Mapping[str, float], free: Sequence[str], names: list[str]
    ) -> None:
        self._file = file
        self._values = values
        self._free = free
        self.names = names
        self._paths: list[_TracedPath] = []
        self._latest = b"", _Evaluation(None, np.zeros(0))  # with the bytes of its θ
        self.slow = False
        self.cause = ""

    def _trace(self, theta: Vector) -> _TracedPath | None:
        """Interpret the file at θ and record its path. Return None if it finds no steady state."""
        trace = Trace()
        given = dict(zip(self._free, theta.tolist(), strict=True))
        found, rejected = self._file.run({**self._values, **given}, trace, self._free)
        if unset := next((name for name in self.names if found[name].reason), None):
            self.cause = f"{unset} has no value, as {found[unset].reason}"
            if rejected:
                return None
            raise ModelError(
                f"{self._file.source.name} takes another path at some values of the estimated "
                f"parameters, and there {self.cause}. Simplify that line, or narrow the priors."
            )
        path = _TracedPath(trace, [trace.node(found[name]) for name in self.names], self._free)
        self.slow |= trace.local
        is_new = not trace.local and all(path.key != known.key for known in self._paths)
        if is_new and len(self._paths) < _MOST_PATHS:
            self._paths.append(path)
        return path

    def _run(self, theta: Vector) -> _Evaluation:
        """Try the recorded paths, and trace the file only if none of them holds at θ."""
        for known in self._paths:
            if (values := known.run(theta)) is not None:
                return _Evaluation(known, values)
        if path := self._trace(theta):
            if (values := path.run(theta)) is not None:
                return _Evaluation(path, values)
            self.cause = "a solver's root is not regular"
        return _Evaluation(None, theta)

    def _at(self, theta: Vector) -> _Evaluation:
        """Call `_run`, unless the latest call had the same θ, as it has before a pullback."""
        key, evaluation = self._latest
        if key != theta.tobytes():
            evaluation = self._run(theta)
            self._latest = theta.tobytes(), evaluation
        return evaluation

    def evaluate(self, theta: Vector) -> Vector | None:
        """Return the values of `names`, or None if the file finds no steady state. See `cause`."""
        path, values = self._at(theta)
        return None if path is None else values[path.outputs]

    def pullback(self, theta: Vector, bar: Vector) -> Vector:
        """Turn `bar`, a gradient with respect to the values of `names`, into one in θ."""
        path, values = self._at(theta)
        assert path
        adjoints = np.bincount(path.outputs, bar, len(values)).astype(float)
        op.backward(path.tape, values, adjoints)
        if len(path.system.unknowns):
            through_steady_state(*path.system, values, adjoints)
        return adjoints[: len(theta)]


class FollowedFile(NamedTuple):
    """A model whose steady-state file is replaced by parameters, one "x#file" for each x it sets.

    description : with formulas in those parameters, in place of the file
    values : of all the parameters, those included
    stage : what computes them from the free parameters. None if there is no file, or none is free.
    """

    description: Description
    values: dict[str, float]
    stage: SteadyStage | None


def follow_file(
    description: Description,
    values: Mapping[str, float],
    free: Sequence[str] = (),
    given: Collection[str] = (),
) -> FollowedFile:
    """Run a model's steady-state file, if it has one, and put its results into the model.

    If the file gives no usable steady state, its values are only the start of a numerical search. A
    parameter that the user has `given` keeps that value if the file's own cannot be computed.
    """
    if (file := description.steady_file) is None:
        return FollowedFile(description, dict(values), None)
    base, outcome = _first_outcome(description, file, values, free)
    why_unknown = {name: x.reason for name, x in outcome.values.items() if x.reason}
    if outcome.rejected and not free:
        name, reason = next(iter(why_unknown.items()))
        raise SolutionError(
            f"{description.file}: no steady state was found at these values: "
            f"{name} has no value, as {reason}."
        )
    if outcome.rejected:
        # The file finds no steady state at these values, and is assumed to work at others.
        why_unknown = {}
    numbers = {name: x.number for name, x in outcome.values.items()}
    known = dict(values) | {name + FROM_FILE: number for name, number in numbers.items()}
    graph = description.graph.copy()
    variables = description.variables
    kept = [x for x in file.parameters.values() if not (x in why_unknown and x in given)]

    def with_formulas(names: Sequence[str], closed_form: bool) -> Description:
        formulas = {name: graph.leaf(PARAMETER, name + FROM_FILE) for name in names}
        reasons = {
            x + FROM_FILE: why_unknown.get(x) or description.missing.get(x, "") for x in names
        }
        return replace(
            description,
            graph=graph,
            formulas={**description.formulas, **formulas},
            closed_form=closed_form,
            missing={**description.missing, **{x: why for x, why in reasons.items() if why}},
            steady_file=None,
        )

    names = [*kept, *variables]
    problem = next((f"{x}: {why_unknown[x]}" for x in variables if x in why_unknown), "")
    followed = with_formulas(names, closed_form=True)
    if not (problem or outcome.rejected) and description.check_formulas:
        problem = _worst_residual(followed, known)
    if problem:
        advice = f"{file.source.name} gives no steady state that can be used ({problem})."
        notify(f"{description.file}: {advice} One is searched for, from its values.")
        starts = {x: numbers[x] for x in variables if math.isfinite(numbers[x])}
        names = kept
        followed = replace(
            with_formulas(names, closed_form=False),
            initval={**description.initval, **starts},
            steady_state_advice=advice,
        )
    if not free:
        return FollowedFile(followed, known, None)
    # A parameter with no value is refused later, if anything needs it.
    unset = {x for x in names if math.isnan(numbers[x]) and not outcome.rejected}
    stage = SteadyStage(file, values, free, [x for x in names if x not in unset])
    stage.evaluate(np.array([base[name] for name in free], dtype=float))
    return FollowedFile(followed, known, stage)


def _first_outcome(
    description: Description, file: SteadyFile, values: Mapping[str, float], free: Sequence[str]
) -> tuple[Mapping[str, float], Outcome]:
    """Run the file at the model's values or, if it rejects those, at the estimation's start.

    Returns the parameter values that were used, and the file's outcome.
    """
    starts = description.estimated.starts
    at_start = {**values, **{name: starts[name] for name in free if name in starts}}
    try:
        outcome = file.run(values)
    except ModelError:
        # A parameter with no value can make the file exceed a limit. Report that cause first.
        unset = [x for x, why in description.missing.items() if why != NEVER_SET and x in values]
        refuse_lacking(description, [name for name in unset if math.isnan(values[name])])
        raise
    if outcome.rejected and free:
        second = file.run(at_start)
        if not second.rejected:
            return at_start, second
    return values, outcome._replace(rejected=outcome.rejected and _any_unknown(outcome))


def _any_unknown(outcome: Outcome) -> bool:
    return any(value.reason for value in outcome.values.values())


def _worst_residual(description: Description, values: Mapping[str, float]) -> str:
    """Describe the largest static residual, or return "" if none is above the tolerance.

    A residual that is NaN, for lack of some value, counts as zero.
    """
    static = StaticModel(description, description.graph.copy(), description.expectations)
    program = Program(static.graph, static.residuals, [], values)
    sizes = np.nan_to_num(np.abs(program.values[program.locate(static.residuals)]))
    worst = int(sizes.argmax())
    if sizes[worst] > TOLERANCE:
        return f"{static.labels[worst]} is off by {sizes[worst]:.3g}"
    return ""


def parameters_after(
    description: Description, values: Mapping[str, float], given: Collection[str]
) -> dict[str, float]:
    """Return the parameters' values after the steady-state block or file has set any of them."""
    found = evaluate_formulas(description, values)
    if description.steady_file:
        with suppress(ModelError):
            results, rejected = description.steady_file.run(values)
            found |= {
                name: x.number
                for name, x in results.items()
                if not (x.reason and (rejected or name in given))
            }
    return {name: found.get(name, value) for name, value in values.items()}


def steady_values(description: Description) -> dict[str, float]:
    """Return the values that Dynare's `steady` command leaves behind.

    These are the variables' steady state, and the parameters that the steady-state code sets.
    """
    description, parameters, _ = follow_file(description, description.values)
    static = StaticModel(description, description.graph.copy(), description.expectations)
    values = {name: description.initval.get(name, 0.0) for name in description.variables}
    values |= evaluate_formulas(description, parameters)
    if static.unknowns:
        values.update(zip(description.variables, static.solve(parameters), strict=True))
    return values

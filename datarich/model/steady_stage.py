"""A steady-state file as a stage before the tape: from θ to the variables and parameters it sets.

Interpreting MATLAB takes milliseconds, so each path through the file is traced once, to a tape of
its own. Its solvers' roots are then found by Newton's method, and the gradient is exact.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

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


class _Path:
    """One path through the file, as a function of the `free` parameters."""

    def __init__(self, trace: Trace, outputs: Sequence[int], free: Sequence[str]) -> None:
        graph, unknowns = trace.graph, list(trace.unknowns)
        self.key = (*graph.nodes, *trace.guards.items(), *outputs)
        at = {graph.nodes[node][1]: j for j, node in enumerate(unknowns)}
        jacobian = [
            (i, at[name], node)
            for i, residual in enumerate(trace.residuals)
            for (_, name, _), node in graph.derivatives(residual).items()
        ]
        roots = [*outputs, *trace.guards, *trace.residuals, *(node for *_, node in jacobian)]
        inputs = [*(graph.leaf(PARAMETER, name) for name in free), *unknowns]
        program = Program(graph, roots, inputs, dict.fromkeys(free, 0.0))
        self.system = build_system(graph, program, unknowns, trace.residuals, jacobian)
        self.tape = program.tape(graph.below([*outputs, *trace.guards]))
        self.outputs, self._guards = program.locate(outputs), program.locate(trace.guards)
        self._wanted, self._start = np.array([*trace.guards.values()]), program.values
        self._start[self.system.unknowns] = [*trace.unknowns.values()]

    def run(self, theta: Vector) -> Vector | None:
        """The tape's values, or None if the file goes another way or no root is near."""
        values, unknowns = self._start.copy(), self.system.unknowns
        values[: len(theta)] = theta
        if len(unknowns):
            if not newton(*self.system, values):
                return None
            # Rounded and solved again, so that no bit depends on which process traced it where.
            values[unknowns] = values[unknowns].astype(np.float32)
            if not newton(*self.system, values):
                return None
        op.forward(self.tape, values)
        return values if (values[self._guards] == self._wanted).all() else None


class SteadyStage:
    """Gives the values of `names`. It is `slow` if the file must be interpreted at every point."""

    def __init__(
        self, file: SteadyFile, values: Mapping[str, float], free: Sequence[str], names: list[str]
    ) -> None:
        self._file, self._values, self._free, self.names = file, values, free, names
        self._paths: list[_Path] = []
        self._last: tuple[bytes, _Path | None, Vector] = b"", None, np.zeros(0)
        self.slow, self.cause = False, ""

    def _trace(self, theta: Vector) -> _Path | None:
        trace, given = Trace(), dict(zip(self._free, theta.tolist(), strict=True))
        found, rejected = self._file.run({**self._values, **given}, trace, self._free)
        if lost := next((name for name in self.names if found[name].reason), None):
            self.cause = f"{lost} has no value, as {found[lost].reason}"
            if rejected:
                return None
            raise ModelError(
                f"{self._file.source.name} takes another path at some values of the estimated "
                f"parameters, and there {self.cause}. Simplify that line, or narrow the priors."
            )
        path = _Path(trace, [trace.node(found[name]) for name in self.names], self._free)
        self.slow |= trace.local
        new = not trace.local and all(path.key != known.key for known in self._paths)
        if new and len(self._paths) < _MOST_PATHS:
            self._paths.append(path)
        return path

    def _follow(self, theta: Vector) -> tuple[_Path | None, Vector]:
        for known in self._paths:
            if (values := known.run(theta)) is not None:
                return known, values
        if (path := self._trace(theta)) and (values := path.run(theta)) is not None:
            return path, values
        self.cause = "a solver's root is not regular" if path else self.cause
        return None, theta

    def _at(self, theta: Vector) -> tuple[_Path | None, Vector]:
        if (last := self._last)[0] != theta.tobytes():
            last = self._last = theta.tobytes(), *self._follow(theta)
        return last[1:]

    def evaluate(self, theta: Vector) -> Vector | None:
        """None where the file finds no steady state. `cause` then says why."""
        path, values = self._at(theta)
        return None if path is None else values[path.outputs]

    def pullback(self, theta: Vector, bar: Vector) -> Vector:
        """The gradient in θ, from that in what `evaluate` gives."""
        path, values = self._at(theta)
        assert path
        adjoints = np.bincount(path.outputs, bar, len(values)).astype(float)
        op.backward(path.tape, values, adjoints)
        if len(path.system.unknowns):
            through_steady_state(*path.system, values, adjoints)
        return adjoints[: len(theta)]


def follow_file(
    description: Description,
    values: Mapping[str, float],
    free: Sequence[str] = (),
    given: Collection[str] = (),
) -> tuple[Description, dict[str, float], SteadyStage | None]:
    """The description and the values, with what the file sets as parameters named "x#file".

    If it gives no steady state that we can use, its variables only start a search. A parameter
    that the user has `given` keeps that value where the file cannot be followed.
    """
    if (file := description.steady_file) is None:
        return description, dict(values), None
    base, outcome = _first_outcome(description, file, values, free)
    lost = {name: x.reason for name, x in outcome.values.items() if x.reason}
    if outcome.rejected and not free:
        name, reason = next(iter(lost.items()))
        raise SolutionError(
            f"{description.file}: no steady state was found at these values: "
            f"{name} has no value, as {reason}."
        )
    # Where the file gives up at these values, it is taken to work at others.
    lost = {} if outcome.rejected else lost
    numbers = {name: x.number for name, x in outcome.values.items()}
    known = dict(values) | {name + FROM_FILE: number for name, number in numbers.items()}
    graph, variables = description.graph.copy(), description.variables
    kept = [x for x in file.parameters.values() if not (x in lost and x in given)]

    def with_formulas(names: Sequence[str], closed_form: bool) -> Description:
        formulas = {name: graph.leaf(PARAMETER, name + FROM_FILE) for name in names}
        reasons = {x + FROM_FILE: lost.get(x) or description.missing.get(x, "") for x in names}
        return replace(
            description,
            graph=graph,
            formulas={**description.formulas, **formulas},
            closed_form=closed_form,
            missing={**description.missing, **{x: why for x, why in reasons.items() if why}},
            steady_file=None,
        )

    names, problem = (
        [*kept, *variables],
        next((f"{x}: {lost[x]}" for x in variables if x in lost), ""),
    )
    followed = with_formulas(names, True)
    if not (problem or outcome.rejected) and description.check_formulas:
        problem = _worst_residual(followed, known)
    if problem:
        advice = f"{file.source.name} gives no steady state that can be used ({problem})."
        notify(f"{description.file}: {advice} One is searched for, from its values.")
        starts = {x: numbers[x] for x in variables if math.isfinite(numbers[x])}
        names, starts = kept, {**description.initval, **starts}
        followed = replace(with_formulas(names, False), initval=starts, steady_state_advice=advice)
    if not free:
        return followed, known, None
    # A parameter with no value is refused later, if anything needs it.
    unset = {x for x in names if math.isnan(numbers[x]) and not outcome.rejected}
    stage = SteadyStage(file, values, free, [x for x in names if x not in unset])
    stage.evaluate(np.array([base[name] for name in free], dtype=float))
    return followed, known, stage


def _first_outcome(
    description: Description, file: SteadyFile, values: Mapping[str, float], free: Sequence[str]
) -> tuple[Mapping[str, float], Outcome]:
    """At the model's values, or else at those where an estimation starts."""
    starts = description.estimated.starts
    other = {**values, **{name: starts[name] for name in free if name in starts}}
    try:
        outcome = file.run(values)
    except ModelError:
        # With no value for a parameter, the file may well run into a limit.
        lost = [x for x, why in description.missing.items() if why != NEVER_SET and x in values]
        refuse_lacking(description, [name for name in lost if math.isnan(values[name])])
        raise
    if outcome.rejected and free and not (second := file.run(other)).rejected:
        return other, second
    return values, outcome._replace(rejected=outcome.rejected and _any_lost(outcome))


def _any_lost(outcome: Outcome) -> bool:
    return any(value.reason for value in outcome.values.values())


def _worst_residual(description: Description, values: Mapping[str, float]) -> str:
    """Nothing, if the formulas solve the model or it lacks some value."""
    static = StaticModel(description, description.graph.copy(), description.expectations)
    program = Program(static.graph, static.residuals, [], values)
    sizes = np.nan_to_num(np.abs(program.values[program.locate(static.residuals)]))
    worst = int(sizes.argmax())
    return f"{static.labels[worst]} is off by {sizes[worst]:.3g}" * bool(sizes[worst] > TOLERANCE)


def parameters_after(
    description: Description, values: Mapping[str, float], given: Collection[str]
) -> dict[str, float]:
    """The parameters, once the steady-state block or file has set its own."""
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
    """The variables, and the parameters of the steady-state code, as `steady` leaves them."""
    description, parameters, _ = follow_file(description, description.values)
    static = StaticModel(description, description.graph.copy(), description.expectations)
    values = {name: description.initval.get(name, 0.0) for name in description.variables}
    values |= evaluate_formulas(description, parameters)
    if static.unknowns:
        values.update(zip(description.variables, static.solve(parameters), strict=True))
    return values

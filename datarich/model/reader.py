"""Read a file's statements in order, as Dynare would run them, into a Description."""

import math
import re
from dataclasses import replace

from datarich.errors import ModelError, did_you_mean
from datarich.language import keywords, limits
from datarich.language.source import Source, Span
from datarich.language.statements import Statement, split_statements
from datarich.language.syntax import parse_declaration
from datarich.model.calibration import Calibration, Value, unknown
from datarich.model.description import Description, Estimated
from datarich.model.equations import EquationReader
from datarich.model.estimated import EstimationReader
from datarich.model.graph import VARIABLE
from datarich.model.matlab import Matlab
from datarich.model.shocks import read_shocks, read_triangle, shock_values

_OPTIMAL_POLICY = "optimal policy is not derived. Close the model with a policy rule"
_TRENDS = "trends are not removed for you. Write the model in stationary variables"
_EDITS = "a model cannot be edited after it is written. Change the model block itself"
_REFUSED = {
    **dict.fromkeys(["ramsey_model", "ramsey_policy", "discretionary_policy"], _OPTIMAL_POLICY),
    **dict.fromkeys(["trend_var", "log_trend_var"], _TRENDS),
    **dict.fromkeys(["model_remove", "model_replace", "var_remove"], _EDITS),
}
_CHANGE_VALUES = keywords.words(
    "load_params_and_steady_state initval_file osr method_of_moments homotopy_setup"
)
_CHANGE_ESTIMATION = keywords.words(
    """observation_trends deterministic_trends unit_root_vars filter_initial_state
    heteroskedastic_shocks occbin_constraints irf_calibration moment_calibration dsample"""
)
_LIMITS = {
    "var": limits.VARIABLES,
    "varexo": limits.SHOCKS,
    "varexo_det": limits.SHOCKS,
    "parameters": limits.PARAMETERS,
}


def read_description(source: Source, steady_state_file: Source | None = None) -> Description:
    reader = _Reader(source, steady_state_file)
    for statement in split_statements(source, reader.kinds):
        reader.read(statement)
    return reader.finish()


class _Reader:
    def __init__(self, source: Source, steady_state_file: Source | None) -> None:
        self.source, self.steady_state_file = source, steady_state_file
        self.kinds: dict[str, str] = {}
        self.long_names: dict[str, str] = {}
        self.predetermined: set[str] = set()
        self.calibration = Calibration(self.kinds)
        self.matlab = Matlab(self.calibration)
        self.equations = EquationReader(self.kinds)
        self.estimation = EstimationReader(self.calibration)
        # The calibration at the first stoch_simul or estimation, and what was noticed until then.
        self.in_force: Calibration | None = None
        self.suspects = ""
        self.notices: list[str] = []
        self.loglinear, self.check_formulas = False, True

    def read(self, statement: Statement) -> None:
        keyword = statement.keyword
        if keyword in _REFUSED:
            raise statement.span.error(f"{keyword} is not supported: {_REFUSED[keyword]}.")
        if keyword in keywords.DECLARATIONS:
            self._declare(statement)
        elif keyword == "matlab":
            self.matlab.read(statement.span)
        elif keyword == "verbatim":
            for line in statement.items:
                self.matlab.read(line)
        elif keyword == "model":
            self.equations.read_model(statement)
        elif keyword == "steady_state_model":
            self.equations.read_steady_state(statement, self.calibration)
        elif keyword == "predetermined_variables":
            self.predetermined.update(self._variables(statement.rest))
        elif keyword == "varobs":
            self.estimation.varobs += self._variables(statement.rest)
        elif keyword == "change_type":
            self._change_type(statement)
        elif not self.matlab.dead:
            self._run(statement)

    def _run(self, statement: Statement) -> None:
        """A statement that Dynare turns into MATLAB code, and so obeys MATLAB's `if`."""
        keyword = statement.keyword
        if keyword == "assignment":
            self._assign(statement.span)
        elif keyword in ("initval", "endval"):
            for item in statement.items:
                self._start_at(item)
        elif keyword in ("shocks", "sigma_e"):
            self._read_shocks(statement)
        elif keyword.startswith("estimated_params"):
            self.estimation.read_block(statement)
        elif keyword == "steady":
            self.check_formulas &= "nocheck" not in statement.options
        elif keyword in ("stoch_simul", "estimation"):
            self._solve_here(statement)
        elif keyword in _CHANGE_VALUES:
            self.matlab.risky.append(statement.span)
        elif keyword in _CHANGE_ESTIMATION and self.estimation.options is None:
            self.estimation.not_honoured.append(keyword)

    def _declare(self, statement: Statement) -> None:
        kind = statement.keyword
        if {"deflator", "log_deflator"} & set(statement.options):
            raise statement.span.error(f"a deflator is not supported: {_TRENDS}.")
        count = sum(found == kind for found in self.kinds.values())
        # Counted before parsing too, so that an enormous list is refused at once.
        bare = re.sub(r"""'[^']*'|"[^"]*"|\$[^$]*\$|\w+\s*=""", "", statement.rest.text)
        if count + len(set(re.findall(r"\w+", bare)) - self.kinds.keys()) > _LIMITS[kind]:
            raise statement.span.error(
                f"{kind} declares more names than the limit of {_LIMITS[kind]:,}. "
                "Use a smaller model."
            )
        for name, at, tags in parse_declaration(statement.rest):
            if name in keywords.DECLARATIONS or name == "model":
                raise statement.rest.error(f'a ";" is missing before "{name}".', at)
            if self.kinds.setdefault(name, kind) != kind:
                raise statement.rest.error(
                    f'"{name}" is already declared in {self.kinds[name]}. Rename one of them.', at
                )
            self.long_names[name] = tags.get("long_name") or self.long_names.get(name, name)

    def _change_type(self, statement: Statement) -> None:
        kind = next(iter(statement.options), "")
        for name, at, _ in parse_declaration(statement.rest):
            if kind not in keywords.DECLARATIONS or name not in self.kinds:
                raise statement.rest.error("write change_type(var) and declared names.", at)
            self.kinds[name] = kind

    def _variables(self, span: Span) -> list[str]:
        symbols = parse_declaration(span)
        for name, at, _ in symbols:
            if self.kinds.get(name) != "var":
                hint = did_you_mean(name, self.calibration.declared("var"))
                raise span.error(f'"{name}" is not a variable. Declare it in var.{hint}', at)
        return [symbol.name for symbol in symbols]

    def _assign(self, span: Span) -> None:
        left = span.text.partition("=")[0]
        name, value = left.strip(), self.calibration.evaluate(span.cut(len(left) + 1))
        self.matlab.store(self.calibration.helpers, name, value)
        if self.kinds[name] == "parameters":
            self.matlab.store(self.calibration.parameters, name, value)
        elif self.in_force is None:
            self.notices.append(
                f"{span.place}: {name} is not a parameter, so this assignment does not reach the "
                "model. A starting value belongs in initval."
            )

    def _start_at(self, item: Span) -> None:
        left, equals, _ = item.text.partition("=")
        name = left.strip()
        if not equals or not re.fullmatch(r"\w+", name):
            raise item.error('this must be an assignment, "name = expression;".')
        value = self.calibration.evaluate(item.cut(len(left) + 1))
        if name not in self.kinds:
            hint = did_you_mean(name, self.kinds)
            self.notices.append(f'{item.place}: "{name}" is not declared, and is left out.{hint}')
            self.matlab.store(self.calibration.helpers, name, value)
        elif self.kinds[name] == "parameters":
            self.matlab.store(self.calibration.parameters, name, value)
        else:
            self.matlab.store(self.calibration.initval, name, value)

    def _read_shocks(self, statement: Statement) -> None:
        after = self.calibration.snapshot()
        if statement.keyword == "sigma_e":
            read_triangle(statement, after)
        elif read_shocks(statement, after) and self.in_force is None:
            self.notices.append(
                f"{statement.span.place}: paths given by periods and values are not used."
            )
        before = self.calibration.covariances
        for pair in [*before, *after.covariances]:
            if after.covariance(*pair) != self.calibration.covariance(*pair):
                self.matlab.store(before, pair, after.covariance(*pair))

    def _solve_here(self, statement: Statement) -> None:
        options = {**self.matlab.options, **statement.options}
        for flag in ("loglinear", "logdata", "diffuse_filter", "noconstant"):
            if flag in options and options[flag].text in ("0", "false"):
                del options[flag]
        if statement.keyword == "estimation":
            self.estimation.read_options(options)
            self.check_formulas &= "diffuse_filter" not in options
        if self.in_force is not None:
            return
        self._freeze()
        self.loglinear = "loglinear" in options
        place = statement.span.place
        if "order" in options and options["order"].text != "1":
            self.notices.append(
                f"{place}: order={options['order'].text} is not honoured. The solution is of "
                "first order."
            )
        for option in ("partial_information", "qz_criterium", "relative_irf"):
            if option in options:
                self.notices.append(f"{place}: {option} is not honoured.")

    def _freeze(self) -> None:
        self.in_force = self.calibration.snapshot()
        self.suspects = self.matlab.suspects()
        self._until_frozen = list(self.matlab.risky), list(self.matlab.notices)

    def _square(self) -> tuple[str, ...]:
        """The variables, once they are known to be as many as the equations."""
        equations = self.equations
        if equations.first_block is None or not equations.dynamic:
            raise ModelError(
                f'{self.source.name}: there are no equations. Put them between "model;" and "end;".'
            )
        roots = [*(r.node for r in equations.dynamic), *equations.expectations.values()]
        used = set(equations.graph.names(roots, VARIABLE))
        variables = self.calibration.declared("var")
        unused = ", ".join([name for name in variables if name not in used][:10])
        count = len(equations.dynamic)
        if count != len(variables) or unused:
            fix = f"No equation uses {unused}." if unused else "Each variable needs one equation."
            raise equations.first_block.error(
                f"the model has {count} equations for {len(variables)} variables. {fix}"
            )
        if len(equations.static) != count:
            raise equations.first_block.error(
                "each equation tagged [static] needs one tagged [dynamic]."
            )
        return tuple(variables)

    def _values(self, calibration: Calibration, estimated: Estimated) -> dict[str, Value]:
        never = "the file never sets it"
        if self.suspects:
            never = f"only skipped code could set it ({self.suspects})"
        values = {
            name: calibration.parameters.get(name, unknown(never))
            for name in calibration.declared("parameters")
        }
        rows = self.estimation.rows
        shocks = shock_values(calibration, rows)
        if clash := sorted(values.keys() & shocks.keys()):
            shocks = self._settle_clash(clash, values, shocks)
        values |= shocks
        for name in [*estimated.priors, *estimated.without_prior]:
            if rows[name].observed:
                continue
            unset = name not in values or values[name].reason
            if unset or (name in shocks and name.startswith("stderr_") and not values[name].number):
                start = estimated.initial_values.get(name)
                if start is None and (prior := estimated.priors.get(name)):
                    start = prior.mean if prior.mean is not None else float(prior.quantile(0.5))
                if start is not None:
                    values[name] = Value(start)
                values.setdefault(name, Value(0.0))
        return values

    def finish(self) -> Description:
        if self.in_force is None:
            self._freeze()
        calibration, equations = self.in_force, self.equations
        assert calibration is not None
        self.matlab.risky, self.matlab.notices = self._until_frozen
        variables = self._square()
        if self.predetermined:
            equations.move_predetermined(self.predetermined)
        estimated, observation = self.estimation.finish(calibration, self.loglinear)
        values = self._values(calibration, estimated)
        formulas = equations.formulas
        return Description(
            file=self.source.name,
            graph=equations.graph,
            variables=variables,
            shocks=tuple(calibration.declared("varexo")),
            long_names=self.long_names,
            dynamic=tuple(equations.dynamic),
            static=tuple(equations.static),
            expectations=equations.expectations,
            formulas=formulas and {k: v for k, v in formulas.items() if k in self.kinds},
            check_formulas=self.check_formulas,
            initval={name: value.number for name, value in calibration.initval.items()},
            loglinear=self.loglinear or observation.loglinear,
            values={name: value.number for name, value in values.items()},
            missing={k: v.reason for k, v in (values | calibration.initval).items() if v.reason},
            inputs={name: value.inputs - {name} for name, value in values.items()},
            estimated=estimated,
            observation=observation,
            steady_state_advice="",
            notices=tuple([*self.matlab.report(), *dict.fromkeys(self.notices)]),
        )

"""What can be learnt from NAME_steadystate.m without running it."""

import re

from datarich.dynare.calibration import Calibration, Value, unknown
from datarich.dynare.declarations import public_name
from datarich.dynare.graph import PARAMETER, Graph
from datarich.dynare.language.source import Source
from datarich.dynare.language.statements import blank_comments, matlab_lines
from datarich.dynare.matlab import Matlab
from datarich.errors import ModelError

_WRITES = re.compile(r"params\w*\s*\(.*\)\s*=(?!=)|set_param_value|M_\.params\s*=(?!=)")
# The loops of Dynare's template, which copy each parameter to the variable of its name and back.
_READS_ALL = re.compile(r"eval\s*\(.*=\s*(M_\.)?params\(")
_WRITES_ALL = re.compile(r"eval\s*\(\s*\[\s*'(M_\.)?params\('.*=.*(param_names|paramname)")


def read_steady_state_file(file: Source, calibration: Calibration, graph: Graph) -> dict[str, int]:
    """Follow the file's plain arithmetic, and return the formulas of the parameters that it sets.

    What it gives the variables is only a start, which the search verifies. A parameter that it
    may set in any other way loses its value, since nothing could verify that.
    """
    names, text = calibration.declared("parameters"), blank_comments(file)
    before = {
        name: calibration.parameters.get(name, unknown("it is never set"))._replace(
            node=graph.leaf(PARAMETER, public_name(name, calibration.kinds))
        )
        for name in names
    }
    scratch = Calibration(calibration.kinds, dict(before), dict(before), trace=graph)
    matlab = Matlab(scratch)
    try:
        for number, line in enumerate(matlab_lines(text)):
            if _READS_ALL.search(line.text):
                scratch.helpers.update(scratch.parameters)
            if not re.match(r"function\b", line.text):
                matlab.read(line)
            elif number:
                break
    except ModelError:
        scratch.helpers = dict.fromkeys(names, unknown("it cannot be read"))
    for position, name in enumerate(calibration.declared("var"), start=1):
        value = scratch.helpers.get(f"ys({position})") or scratch.helpers.get(name)
        if value and not value.reason:
            calibration.initval[name] = value
    formulas = {}
    copies_all = bool(_WRITES_ALL.search(text.text))
    unclear = not copies_all and any(_WRITES.search(span.text) for span in matlab.skipped)
    lost = unknown(f"{file.name} may set it with MATLAB code, which is never run")
    for name in names:
        after: Value = scratch.parameters[name]
        if copies_all and scratch.helpers[name] is not before[name]:
            after = scratch.helpers[name]
        if after.node not in (None, before[name].node):
            formulas[name] = after.node
        elif after.node is None:
            calibration.parameters[name] = lost if after.reason else after
        elif after.reason or (unclear and scratch.helpers[name].node != after.node):
            calibration.parameters[name] = lost
    return formulas

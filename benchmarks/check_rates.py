"""How often `check` is wrong about units, on published estimations with their own data.

    python benchmarks/check_rates.py MODEL.mod DATA [MODEL.mod DATA ...]

The data are taken to be right as published, so a finding on their units is a false alarm.
Then each series in turn is rescaled, and no finding about it is a miss.
"""

import sys
import warnings
from collections import Counter

import datarich as dr
from datarich.panel.replaced_data import with_data

FACTORS = (1, 100, 0.01, 4, 0.25)


def remarks(model: dr.Model, panel: dr.Panel, name: str, factor: float) -> set[str]:
    """Rescale a series, and return the severity and kind of each finding about it.

    The set also has "stopped" if one of those findings would stop an estimation.
    """
    data = panel.data.assign(**{name: panel.data[name] * factor})
    findings = dr.check(model, with_data(panel, data.to_numpy()), cheap=True).findings
    own = [finding for finding in findings if name in finding.names]
    stopped = {"stopped" for finding in own if finding.severity == "error"}
    return stopped | {f"{finding.severity} ({finding.kind})" for finding in own}


warnings.simplefilter("ignore")
total = 0
counts = {factor: Counter[str]() for factor in FACTORS}
for path, file in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
    model = dr.load_model(path)
    panel = dr.varobs_panel(model, file)
    checks = dr.check(model, panel, cheap=True)
    flagged = [x.names for x in checks.findings if x.kind == "scale" and x.severity != "note"]
    print(f"{model.name}: {len(flagged)} of {len(panel.series)} series flagged", flush=True)
    total += len(panel.series)
    for factor, count in counts.items():
        for name in panel.series:
            count.update(remarks(model, panel, name, factor))
for factor, count in counts.items():
    print(f"× {factor}, of {total} series:", ", ".join(f"{n} {x}" for x, n in count.most_common()))

"""Published estimations, unedited, against Dynare's log-likelihood at given values.

    python benchmarks/published.py LIST.json FOLDER

Each entry of the list has a `name`, the `path` of its model under FOLDER/name, its `values` by name
and Dynare's `log_likelihood`. Unless `datafile_is_found_by_name`, `datafile` is its data's path.
"""

import json
import sys
import warnings
from collections import Counter
from pathlib import Path

import datarich as dr

TOLERANCE = 1e-3


def posterior_of(entry: dict, folder: Path) -> dr.Posterior:
    home = folder / entry["name"]
    model = dr.load_model(home / entry["path"])
    data = None if entry["datafile_is_found_by_name"] else home / entry["datafile"]
    return dr.Posterior(model, dr.varobs_panel(model, data))


def compare(entry: dict, folder: Path) -> tuple[str, str]:
    """Compare an entry's log-likelihood with Dynare's. Return a verdict and its detail."""
    try:
        posterior = posterior_of(entry, folder)
        value = posterior.log_likelihood(entry["values"])
    except dr.DatarichError as error:
        return "refused", str(error).splitlines()[0]
    gap = value - entry["log_likelihood"]
    detail = f"{len(posterior.model.variables)} variables, {value:.4f}, less Dynare's {gap:.1e}"
    return "match" if abs(gap) <= TOLERANCE else "DIFFERENT", detail


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    for entry in json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")):
        verdict, detail = compare(entry, Path(sys.argv[2]))
        counts[verdict] += 1
        print(f"{verdict:11}{entry['name']:24}{detail}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common()))

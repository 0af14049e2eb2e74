"""Whether the likelihood's solver and QZ agree, on folders of .mod files.

    python benchmarks/solver_agreement.py FOLDER [FOLDER ...]

Each model is solved at draws from its prior. If it has none, a third of its parameters are moved
by up to 30%. A draw with no steady state is not counted. No file is run.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import datarich as dr
from datarich.model.model import linearise
from datarich.model.solvers import decision_rule

DRAWS, TOLERANCE = 100, 1e-6


def points(model: dr.Model, rng: np.random.Generator) -> tuple[list[str], np.ndarray]:
    """Return the names of the parameters that vary, and their values, (DRAWS, parameters)."""
    if model.priors:
        draws = [prior.draw(rng, DRAWS) for prior in model.priors.values()]
        return list(model.priors), np.column_stack(draws)
    own = {name: x for name, x in model.parameters.items() if np.isfinite(x)}
    moves = rng.uniform(-0.3, 0.3, (DRAWS, len(own)))
    moves[rng.random(moves.shape) >= 1 / 3] = 0
    return list(own), np.array(list(own.values())) * (1 + moves)


def compare(model: dr.Model) -> Counter[str]:
    """Count the draws at which the two solvers agree, and those at which they differ."""
    free, thetas = points(model, np.random.default_rng(0))
    linearisation = linearise(model, free)
    counts = Counter[str]()
    for at in filter(None, map(linearisation.evaluate, thetas)):
        ours, reference = (decision_rule(at, linearisation, way) for way in ("auto", "qz"))
        if ours is None or reference is None:
            counts["both reject" if ours is reference else "VERDICTS DIFFER"] += 1
            continue
        gap = np.abs(np.hstack(ours) - np.hstack(reference)).max(initial=0)
        close = gap <= TOLERANCE * np.abs(np.hstack(reference)).max(initial=0)
        counts["same rule" if close else "RULES DIFFER"] += 1
    return counts


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    total = Counter[str]()
    models = 0
    for path in sorted(path for folder in sys.argv[1:] for path in Path(folder).rglob("*.mod")):
        try:
            counts = compare(dr.load_model(path))
        except dr.DatarichError:
            continue
        total += counts
        if counts:
            models += 1
        print(f"{path.name}: {dict(counts)}", flush=True)
    print(f"{models} models: {dict(total)}")

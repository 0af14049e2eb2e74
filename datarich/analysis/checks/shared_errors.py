"""Information series whose errors are plainly correlated, though the panel says independent.

If the errors were independent, the series' changes would have no more principal components in
common than there are concepts to load on. So that many are removed, and the residuals should be
uncorrelated.
"""

import math
from collections.abc import Iterator

import numpy as np

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import blocks, quietly
from datarich.errors import some
from datarich.panel.panel import independent_information
from datarich.posterior.posterior import Posterior, loaded_concepts

# A correlation is plain if it is this large, and this many standard errors from zero.
PLAIN, STANDARD_ERRORS = 0.4, 5.0
# A series is skipped if less than this share of its variance is left. Its residual would be mostly
# the components' estimation error, which is common to all series.
LEAST_LEFT = 0.1
LEAST_SHARE = 0.05  # of the series must be involved, for a warning


def shared_errors(posterior: Posterior) -> Iterator[Finding]:
    """Yield a warning if the residuals of enough information series are correlated in pairs."""
    with quietly():
        changes = independent_information(posterior.panel).diff()
    changes = changes.loc[:, changes.std() > 0].dropna(how="all")
    rank = loaded_concepts(posterior)
    periods, count = changes.shape
    if min(count, periods) <= rank:
        return
    induced = rank / count / (count - rank)  # the squared correlation that removing them makes
    left = ((changes - changes.mean()) / changes.std()).fillna(0).to_numpy()
    weights = np.linalg.svd(left, full_matrices=False).Vh[:rank].T
    left = left - left @ weights @ weights.T
    kept = np.mean(left**2, axis=0) >= LEAST_LEFT
    # A component takes in the errors of the series that weigh most in it. Removing it then gives
    # two of them a correlation of about minus the product of these rows.
    weights = weights[kept] / np.sqrt(1 - np.sum(weights[kept] ** 2, axis=1, keepdims=True))
    left = left[:, kept] / np.linalg.norm(left[:, kept], axis=0)
    names = changes.columns[kept]
    freedom = changes.count().to_numpy()[kept] - rank - 3
    pairs = {}
    for part in blocks(len(names), len(names)):
        for i, line in enumerate(left[:, part].T @ left, part.start):
            line[i] = 0
            excess = np.minimum(np.abs(line), np.abs(line + weights @ weights[i]))
            j = int(excess.argmax())
            error = math.sqrt(induced + 1 / max(min(freedom[[i, j]]), 1))
            if excess[j] > max(PLAIN, math.tanh(STANDARD_ERRORS * error)):
                pairs[min(i, j), max(i, j)] = line[j]
    involved = names[sorted({i for pair in pairs for i in pair})]
    if len(involved) >= LEAST_SHARE * count:
        worst = sorted(pairs, key=lambda pair: -abs(pairs[pair]))
        listed = some((f"{names[i]} and {names[j]} ({pairs[i, j]:.2f})" for i, j in worst), 3)
        message = (
            f"the information series' errors are correlated: {len(involved):,} of {count:,} move "
            f"with another far more than the states can explain, such as {listed}. Taken as "
            "independent, such errors pass for the model's shocks, with bands that are too narrow. "
            'Remove errors = "independent": the default, errors = "correlated", allows for them.'
        )
        yield Finding("errors", "warning", tuple(involved), message)

"""One Case B likelihood against statsmodels' filter and Dynare, and the cost of its gradient.

python benchmarks/likelihood.py [US_CaseB.xls]
"""

import sys
from collections.abc import Callable

import numpy as np
from common import case_b, dynare_likelihood, seconds_each
from scipy.linalg import block_diag, solve_discrete_lyapunov
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from threadpoolctl import threadpool_limits

import datarich as dr


def values_for(posterior: dr.Posterior) -> np.ndarray:
    """Return the model's own values, and errors of a typical persistence and size."""
    typical = {"error_ar": 0.8, "error_sd": 0.7, "loading": 1.0}
    own = posterior.model.parameters
    return np.array([own[n] if n in own else typical[n.split("[")[0]] for n in posterior.names])


def statsmodels_filter(posterior: dr.Posterior, values: np.ndarray) -> Callable[[], float]:
    """Return a function that runs statsmodels' filter on the same system.

    The state is as small as the system allows, and includes the measurement errors. The model's
    solution and the stationary covariance are computed beforehand, and not timed.
    """
    system = posterior.state_space(values)
    data = posterior.panel.data.to_numpy()
    rows = system.loadings @ system.design
    states = np.union1d(system.lagged, np.flatnonzero(rows.any(axis=0)))
    transition = np.zeros((len(states), len(states)))
    transition[:, np.searchsorted(states, system.lagged)] = system.transition[states]
    transition = block_diag(transition, np.diag(system.error_ar))
    selection = block_diag(system.impact[states], np.diag(system.error_sd))
    peer = KalmanFilter(data.shape[1], len(transition), selection.shape[1])
    peer.bind(np.array(data, order="C"))
    peer["design"] = np.hstack([rows[:, states], np.eye(len(rows))])
    peer["transition"] = transition
    peer["selection"] = selection
    peer["state_cov"] = np.eye(selection.shape[1])
    start = solve_discrete_lyapunov(transition, selection @ selection.T)
    peer.initialize_known(np.zeros(len(transition)), start)
    return peer.loglike


def dynare_text(posterior: dr.Posterior) -> str:
    """Write the model with an equation for each series and its error, as in `values_for`."""
    series = list(posterior.panel.series.values())
    text = posterior.model.text.split("estimated_params;")[0]
    text += f"var {' '.join(f'x_{s.name} m_{s.name}' for s in series)};\n"
    text += f"varexo {' '.join(f'u_{s.name}' for s in series)};\nmodel(linear);\n"
    for s in series:
        text += f"x_{s.name} = {s.concepts[0]} + m_{s.name};\n"
        text += f"m_{s.name} = 0.8*m_{s.name}(-1) + u_{s.name};\n"
    text += "end;\nshocks;\n" + "".join(f"var u_{s.name}; stderr 0.7;\n" for s in series)
    text += f"end;\nestimated_params; h, {posterior.model.parameters['h']}, normal_pdf, 0.5, 1;\n"
    return text + f"end;\nvarobs {' '.join(f'x_{s.name}' for s in series)};\n"


def compare(panel: dr.Panel) -> None:
    posterior = dr.Posterior(dr.load_model("bgg_gk"), panel)
    x = values_for(posterior)
    rng = np.random.default_rng(0)
    peer = statsmodels_filter(posterior, x)
    value = posterior.log_likelihood(x)
    times = seconds_each(
        {
            "datarich, solve and filter": lambda: posterior.log_likelihood(x),
            "datarich, with the gradient": lambda: posterior.score(x),
            "datarich, a draw of the states": lambda: posterior.smooth(x, rng),
            "statsmodels, the filter alone": peer,
        }
    )
    gaps = {"statsmodels": peer() - value}
    if dynare := dynare_likelihood(dynare_text(posterior), panel.data.add_prefix("x_")):
        dynare_value, dynare_seconds = dynare
        gaps["Dynare"] = dynare_value - value
        times["Dynare, solve and filter"] = dynare_seconds

    print(
        f"\n{panel.name}: {len(panel.series)} series, {panel.data.isna().sum().sum()} cells missing"
    )
    ours = times["datarich, solve and filter"]
    for name, seconds in times.items():
        print(f"  {name:32}{1000 * seconds:8.3f} ms {seconds / ours:7.1f} likelihoods")
    print("  log-likelihood less ours:", ", ".join(f"{n} {gap:.1e}" for n, gap in gaps.items()))


if __name__ == "__main__":
    with threadpool_limits(1):
        for workbook in (*sys.argv[1:2], None):
            compare(case_b(workbook))

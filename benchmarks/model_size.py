"""Time loading and solving large nonlinear models, and the hot path of a small one.

    python benchmarks/model_size.py

The large models are many-country economies with ten variables a country, written with macros.
Their steady state is searched for from rough starting values.
"""

import sys
import time
import timeit

import numpy as np
from threadpoolctl import threadpool_limits

from datarich.model import load_model, parse_model
from datarich.model.model import linearise

BUDGETS = {100: 2.0, 350: 10.0}
WORLD = """
@#define countries = 1:N
parameters alpha beta delta habit kappa;
alpha = 0.33; beta = 0.99; delta = 0.025; habit = 0.6; kappa = 4;
@#for j in countries
var y@{j} c@{j} k@{j} i@{j} h@{j} q@{j} m@{j} a@{j} r@{j} g@{j};
varexo e@{j};
@#endfor
model;
@#for j in countries
#x@{j} = i@{j}/i@{j}(-1);
y@{j} = exp(a@{j}) * k@{j}(-1)^alpha * h@{j}^(1-alpha);
m@{j} = 1/(c@{j} - habit*c@{j}(-1)) - beta*habit/(c@{j}(+1) - habit*c@{j});
(5 + @{j}/10)*h@{j} = m@{j}*(1-alpha)*y@{j}/h@{j};
q@{j} = beta*m@{j}(+1)/m@{j}*(alpha*y@{j}(+1)/k@{j} + (1-delta)*q@{j}(+1));
1 = q@{j}*(1 - kappa/2*(x@{j}-1)^2 - kappa*(x@{j}-1)*x@{j})
    + beta*q@{j}(+1)*m@{j}(+1)/m@{j}*kappa*(i@{j}(+1)/i@{j}-1)*(i@{j}(+1)/i@{j})^2;
k@{j} = (1-delta)*k@{j}(-1) + (1 - kappa/2*(x@{j}-1)^2)*i@{j};
1 = beta*r@{j}*m@{j}(+1)/m@{j};
g@{j} = log(y@{j}/y@{j}(-4));
a@{j} = 0.9*a@{j}(-1) + e@{j};
c@{j} + i@{j} = 0.8*y@{j} + 0.2/@{N}*(0
@#for other in countries
    + y@{other}
@#endfor
);
@#endfor
end;
initval;
@#for j in countries
y@{j} = 1; c@{j} = 0.8; k@{j} = 10; i@{j} = 0.2; h@{j} = 0.3; q@{j} = 1; m@{j} = 1; r@{j} = 1;
@#endfor
end;
shocks;
@#for j in countries
var e@{j}; stderr 0.01;
@#endfor
end;
"""


def time_large(variables: int) -> bool:
    """Time a model of this size. Return whether it is within its budget, and agrees with QZ."""
    start = time.perf_counter()
    model = parse_model(f"@#define N = {variables // 10}\n{WORLD}")
    loaded = time.perf_counter()
    solution = model.solve()
    solved = time.perf_counter()
    reference = model.solve("qz")
    gap = float(np.abs(solution.irf() - reference.irf()).max())
    print(
        f"{variables} variables ({len(solution.variables)} with lags): load {loaded - start:.2f} s,"
        f" solve {solved - loaded:.2f} s, budget {BUDGETS[variables]:g} s. QZ differs by {gap:.0e}."
    )
    return solved - start <= BUDGETS[variables] and gap < 1e-8


def time_hot_path() -> None:
    """Time what each likelihood repeats: the model's coefficients, and their pullback."""
    model = load_model("bgg_gk")
    lin = linearise(model, list(model.priors), ["4*pi", "Y"])
    theta = np.array([model.parameters[name] for name in model.priors])
    at = lin.evaluate(theta)
    assert at is not None
    # Any arrays with the coefficients' shapes will do as their gradients.
    gradients = at.A, at.B, at.C, at.D, at.Z, at.level
    calls = {
        "evaluate": lambda: lin.evaluate(theta),
        "pullback": lambda: lin.pullback(at, *gradients),
    }
    for name, call in calls.items():
        print(f"bgg_gk {name}: {min(timeit.repeat(call, number=1000, repeat=7)) * 1e3:.1f} µs")


if __name__ == "__main__":
    with threadpool_limits(1):
        # Compiling and importing are not part of the budget.
        parse_model(f"@#define N = 1\n{WORLD}").solve().irf()
        within = [time_large(variables) for variables in BUDGETS]
        time_hot_path()
    sys.exit(0 if all(within) else 1)

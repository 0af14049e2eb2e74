"""From a model and a panel to a fit."""

from datarich.model import Model
from datarich.panel import Panel
from datarich.results.fit import Fit
from datarich.sampling import Posterior, choose_settings
from datarich.sampling.driver import advance
from datarich.sampling.run import new_run
from datarich.sampling.workers import local_pool


def estimate(
    model: Model,
    panel: Panel,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    sampler: str = "nuts",
    max_draws: int | None = None,
    workers: int = 2,
) -> Fit:
    """Sample the posterior."""
    run = new_run(choose_settings(sampler, chains, warmup, draws, max_draws, seed))
    with local_pool(workers) as pool:
        sample = advance(Posterior(model, panel), run, pool, lambda _: None)
    return Fit(
        sample.posterior,
        sample.settings,
        sample.draws,
        sample.stats,
        sample.states,
        name=panel.name,
    )

"""Simulation-based calibration of the sampler, with Student's t for the shocks and the errors."""

from dataclasses import replace
from functools import partial

import calibration

TAILS = {"shocks": "student", "errors": "student"}
STUDY = replace(
    calibration.STUDY,
    name="calibration_tails",
    title="Simulation-based calibration, with fat tails",
    design=f"{calibration.STUDY.design} Every shock and error follows Student's t, with degrees "
    "of freedom drawn from their prior. The log-likelihood is that with all latent scales at 1.",
    replications=100,
    prepare=lambda _: partial(calibration.ranks, volatility=TAILS),
)
run = STUDY.run

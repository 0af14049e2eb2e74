"""Runs in this process, on problems whose posterior is known."""

import datarich as dr
from datarich.model import parse_model
from datarich.running.driver import advance
from datarich.running.run import Run
from datarich.running.workers import local_pool
from datarich.sampling.settings import choose_settings
from tests.dense import frame_of

MEAN = """
var y; varexo e; parameters m; m = 0;
model(linear); y = {} + e; end;
shocks; var e; stderr 1; end;
estimated_params; m, normal_pdf, {}, 2; end;
"""


def sample_of(posterior, run=None, on_progress=lambda run: None, **settings):
    with local_pool(1) as pool:
        return advance(posterior, run or Run(choose_settings(**settings)), pool, on_progress)


def one_series(text, values):
    panel = dr.Panel.from_frame(frame_of(values[:, None], ["y"]), defaults={"error_sd": 0})
    return dr.Posterior(parse_model(text), panel)

"""A posterior that takes new data is the one that would be built on them."""

import numpy as np
import pytest

import datarich as dr
from datarich.model.linearisation import Linearisation
from datarich.posterior.posterior import with_data, with_series
from tests.analysis.forecasting.vintages import KINDS, known_in, panel_of, point_on


@pytest.mark.parametrize("kind", KINDS)
def test_it_has_the_likelihood_and_smoother_of_one_built_afresh(kind):
    point = point_on(panel_of(known_in("2011-01"), kind))
    posterior, x, scales = point.posterior, point.values, point.latent
    before = posterior.log_likelihood(x, scales)
    panel = dr.analysis.update(point, known_in("2011-08")).posterior.panel
    taken, built = with_data(posterior, panel), with_series(posterior, panel, same_means=True)
    assert len(taken.panel.data) > len(posterior.panel.data)
    assert (taken.priors, taken.follower_priors) == (built.priors, built.follower_priors)
    assert taken.log_likelihood(x, scales) == built.log_likelihood(x, scales) != before
    np.testing.assert_array_equal(*(p.smooth(x, None, scales).variables for p in (taken, built)))
    assert posterior.log_likelihood(x, scales) == before


def test_forecasts_and_news_do_not_linearise_the_model_again(monkeypatch):
    point, newer = point_on(panel_of(known_in("2011-01"), "factors")), known_in("2011-08")
    built, build = [], Linearisation.__init__
    monkeypatch.setattr(
        Linearisation, "__init__", lambda *x, **y: built.append(1) or build(*x, **y)
    )
    dr.analysis.forecast(point, 4, draws=10, conditions={"rate": [0.1]})
    dr.analysis.news(point, newer)
    dr.analysis.update(point, newer)
    assert not built
    # A condition on a variable adds a measurement equation, and so does need it.
    dr.analysis.forecast(point, 4, draws=10, conditions={"a": [0.1]})
    assert built


def test_other_series_are_not_new_data():
    posterior = point_on(panel_of(known_in("2011-01"))).posterior
    with pytest.raises(ValueError, match="the posterior's series"):
        with_data(posterior, posterior.panel.select(["gdp", "cpi"]))

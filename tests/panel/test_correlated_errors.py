"""Information series have correlated errors, unless a panel asks for independent ones."""

import warnings

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DatarichWarning, EstimationError, PanelError
from datarich.panel.factors.correlated_errors import GROUP
from datarich.panel.panel import factors_in
from datarich.panel.series import in_likelihood
from tests.panel.samples import as_lines, random_frame, write

pytestmark = pytest.mark.filterwarnings("error")
MODEL = dr.parse_model("""var y; varexo e; parameters rho; rho = 0.7;
model(linear); y = rho*y(-1) + e; end; shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 2; end;""")
FRAME = random_frame(80, "yabcde")
PRIOR = {"prior": "normal", "mean": 0.3, "sd": 0.5}


def listed(names, frame=FRAME, defaults=None, information=None, **own):
    """An anchor, and `names` as information series. `own` gives a series more keys."""
    series = {"y": "y"} | {name: {"concept": ["y"]} | own.get(name, {}) for name in names}
    return dr.Panel.from_frame(frame, series, defaults, information=information)


def routes(panel):
    """The series that make the factors, and those in the information series' error group."""
    factors = factors_in(panel).names if factors_in(panel) else ()
    assert set(factors) <= {name for name, one in panel.series.items() if not in_likelihood(one)}
    group = [name for name, one in panel.series.items() if one.error_group == GROUP]
    return "".join(factors), "".join(group)


@pytest.mark.parametrize(
    ("names", "own", "expected"),
    [
        ("a", {}, ("", "")),
        ("ab", {}, ("", "ab")),
        ("abc", {}, ("abc", "")),
        ("ab", {x: {"errors": "correlated"} for x in "ab"}, ("", "ab")),
        ("abc", {x: {"errors": "independent"} for x in "abc"}, ("", "")),
        ("abc", {"a": {"errors": "independent"}}, ("", "bc")),
        ("abcd", {"a": {"loading": PRIOR}}, ("bcd", "")),
        ("abcd", {"a": {"error_sd": 0}}, ("bcd", "")),
        ("abcde", {"a": {"error_ar": 0}, "b": {"error_sd": PRIOR}}, ("cde", "ab")),
        ("abc", {"a": {"error_sd": 0.5}}, ("", "abc")),
        ("ab", {"a": {"error_sd": 0}}, ("", "")),
        ("abc", {"a": {"loading": "free", "error_sd": "free"}}, ("abc", "")),
        ("abcde", {x: {"error_group": "own"} for x in "ab"}, ("cde", "")),
    ],
)
def test_which_listed_series_stay_in_the_likelihood(names, own, expected):
    panel = listed(names, **own)
    assert routes(panel) == routes(dr.Panel.from_json(panel.to_json())) == expected
    estimated = dr.Posterior(MODEL, panel).names
    assert [x for x in names if f"loading[{x},y]" not in estimated] == list(expected[0])
    assert ("error_corr[a,b]" in estimated) == ("ab" in expected[1] or "own" in str(own))


def test_defaults_keep_no_series_in_the_likelihood_unless_they_leave_it_no_error():
    defaults = {"error_ar": 0, "error_sd": PRIOR, "loading": PRIOR}
    assert routes(listed("abc", defaults=defaults)) == ("abc", "")
    assert routes(listed("abc", defaults={"error_sd": 0})) == ("", "")


@pytest.mark.parametrize(("kept", "factors"), [(13, "abcd"), (12, "bcd")])
def test_a_short_series_stays_in_the_likelihood(kept, factors):
    panel = listed("abcd", FRAME.assign(a=FRAME["a"][-kept:]))
    assert routes(panel) == (factors, "")
    assert in_likelihood(panel.series["a"]) != ("a" in factors)


def test_listed_series_and_a_table_give_the_same_likelihood():
    frame = FRAME - FRAME.mean()
    table = dr.Panel.from_frame(frame, {"y": "y"}, information={"concept": ["y"]})
    posteriors = [
        dr.Posterior(MODEL, panel)
        for panel in (table, listed("abcde", frame), listed("abc", frame, information={}))
    ]
    values = np.full(len(posteriors[0].names), 0.4)
    first, *others = (posterior.log_likelihood(values) for posterior in posteriors)
    assert others == pytest.approx([first, first])


def test_two_listed_series_stay_beside_a_table():
    assert routes(listed("ab", information={})) == ("cde", "ab")


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({}, "abcde"),
        ({"exclude": list("bcde")}, "a"),
        ({"components": 2}, "PC1PC2"),
        ({"factors": 2, "error_ar": 0}, "abcde"),
        ({"errors": "independent"}, ""),
        ({"feedback": False}, ""),
        ({"error_sd": 0}, ""),
    ],
)
def test_a_table_has_factors_by_default(table, expected):
    assert routes(listed("", information=table)) == (expected, "")


def test_short_columns_of_a_table():
    assert routes(listed("", FRAME[:12], information={})) == ("", "abcde")
    with pytest.warns(DatarichWarning, match="the factors leave out a, with fewer than 12"):
        assert routes(listed("", FRAME.assign(a=FRAME["a"][-9:]), information={})) == ("bcde", "")


def test_select_and_until_place_each_series_anew():
    assert routes(listed("abcd").select(["y", "a", "b"])) == ("", "ab")
    assert routes(listed("abcd").until("1990Q4")) == ("abcd", "")
    alone = dr.Posterior(MODEL, listed("ab").select(["y", "a"]))
    assert alone.priors == dr.Posterior(MODEL, listed("a")).priors


def test_a_child_asks_for_independent_errors(tmp_path):
    write(tmp_path, as_lines(FRAME))
    text = 'data = "data.csv"\nseries = { y = "y", a = ["y"], b = ["y"] }\ninformation.factors = 2'
    write(tmp_path, text, "parent.toml")

    def child(text):
        return routes(dr.load_panel(write(tmp_path, f'extends = "parent"\n{text}', "child.toml")))

    assert child('information.errors = "independent"') == ("", "ab")
    assert child("information.feedback = false") == ("", "ab")
    assert child('series.a.errors = "independent"') == ("cde", "")
    assert child('series.c = ["y"]') == ("abcde", "")


def test_a_panel_with_no_anchor_is_refused_unless_it_asks_for_independent_errors():
    with pytest.raises(EstimationError, match="Add anchors"):
        dr.Posterior(MODEL, dr.Panel.from_frame(FRAME, information={}))
    panel = dr.Panel.from_frame(FRAME, information={"errors": "independent"})
    assert "loading[a,y]" in dr.Posterior(MODEL, panel).names


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"concept": "y", "errors": "correlated"}, "is for information series"),
        ({"errors": "correlated", "error_sd": 0}, "no error to correlate"),
        ({"errors": "independent", "error_group": "own"}, "contradicts its `error_group`"),
    ],
)
def test_contradictions_are_refused(entry, message):
    with pytest.raises(PanelError, match=f'series "a": .*{message}'):
        listed("a", a=entry)


def test_too_many_series_for_one_group_are_refused():
    frame = random_frame(80, ["y", *(f"x{i}" for i in range(21))])
    with pytest.raises(PanelError, match=r'21 information series.*errors = "independent"'):
        listed(frame.columns[1:], frame, **{name: {"error_ar": 0} for name in frame})


def test_the_two_series_of_a_group_may_nearly_repeat_each_other():
    frame = FRAME.assign(b=FRAME["a"] + 0.1 * FRAME["b"])
    assert routes(listed("ab", frame)) == ("", "ab")
    with pytest.warns(DatarichWarning, match="near-duplicate"):
        listed("ab", frame, a={"errors": "independent"})


@pytest.mark.parametrize("noise", [0, 0.15])
def test_the_factors_leave_out_a_copy_of_an_anchor(noise):
    frame = FRAME.assign(e=FRAME["y"] + noise * FRAME["e"])
    with pytest.warns(DatarichWarning, match="e with y .* The factors leave out e"):
        panel = dr.Panel.from_json(listed("", frame, information={}).to_json())
    without = listed("", frame, information={"exclude": ["e"]})
    np.testing.assert_array_equal(factors_in(panel).factors, factors_in(without).factors)
    assert not in_likelihood(panel.series["e"]) and routes(panel.until("1995Q4")) == ("abcd", "")


def autoregression(rho, rng):
    return pd.Series(rng.standard_normal(210)).ewm(alpha=1 - rho).mean().to_numpy()[50:] / (1 - rho)


def test_an_error_that_two_series_share_does_not_capture_the_state():
    """They have nothing to do with the model, whose state the anchor measures with white noise."""
    rng = np.random.default_rng(0)
    frame = 0.5 * random_frame(160, "yab", seed=10)
    frame["y"] += autoregression(0.7, rng)
    frame[["a", "b"]] += autoregression(0.5, rng)[:, None]

    def correlation_with_anchor(**keys):
        series = {"y": {"concept": "y", "error_ar": 0}} | {
            x: {"concept": ["y"]} | keys for x in "ab"
        }
        with warnings.catch_warnings(action="ignore", category=DatarichWarning):
            mode = dr.find_mode(MODEL, dr.Panel.from_frame(frame, series), starts=4, progress=False)
            return np.corrcoef(mode.smoothed_variables().values.ravel(), frame["y"])[0, 1]

    assert correlation_with_anchor() > 0.9
    assert abs(correlation_with_anchor(errors="independent")) < 0.5

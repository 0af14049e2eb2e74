"""The keys for correlated errors, and the factors that they bring."""

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DatarichWarning, NearDuplicateWarning, PanelError
from datarich.panel.panel import factors_in
from datarich.panel.replaced_data import with_shifted_information
from tests.shared_errors import noisy_panel

INDEX = pd.period_range("1980Q1", periods=120, freq="Q")
ANCHOR = pd.DataFrame(np.random.default_rng(0).standard_normal((120, 2)), INDEX, ["y", "c"])


def panel_of(x, **keys):
    table = {"data": x, "errors": "correlated"} | keys
    return dr.Panel.from_frame(ANCHOR, {"y": "y"}, information=table)


def some_series(count=40, holes=True):
    return noisy_panel(INDEX, count, np.random.default_rng(1), holes)


def test_the_factors_are_white_and_end_only_where_all_the_series_do():
    fitted = factors_in(panel_of(some_series(), leading=0))
    seen = ~np.isnan(fitted.factors[:, 0])
    assert np.flatnonzero(~seen).tolist() == [0, 40, 41]
    z = fitted.factors[seen]
    np.testing.assert_allclose(z.T @ z / len(z), np.eye(12), atol=1e-10)
    assert np.abs(np.mean(z[1:] * z[:-1], axis=0)).max() < 3 / len(z) ** 0.5
    assert fitted.sizes.sum() == pytest.approx(1) and fitted.sizes[:2].sum() > 0.5


@pytest.mark.parametrize(
    ("count", "keys", "factors", "leading", "shared"),
    [
        (40, {}, 12, 0, False),
        (3, {"shared": True}, 3, 0, True),
        (1, {"leading": 1}, 1, 1, False),
        (40, {"factors": 20, "shared": False}, 20, 0, False),
        (40, {"components": 5, "shared": True}, 5, 0, True),
        (40, {"leading": 8, "shared": True}, 12, 8, True),
        (40, {"factors": 0}, 0, 8, False),
        (3, {"factors": 0}, 0, 3, False),
        (40, {"factors": 0, "leading": 10}, 0, 10, False),
    ],
)
def test_how_many_factors(count, keys, factors, leading, shared):
    panel = panel_of(some_series(count, holes=False), **keys)
    for fitted in (factors_in(panel), factors_in(dr.Panel.from_json(panel.to_json()))):
        assert fitted.factors.shape == (120, factors + leading)
        assert (fitted.leading, fitted.shared) == (leading, shared)
        assert fitted.correlations.shape == (len(fitted.names), factors)


def test_neither_order_nor_units_nor_copies_matter():
    x = some_series(holes=False)
    noise = 0.01 * np.random.default_rng(2).standard_normal((120, 8))
    copies = pd.DataFrame(x[["i7"]].to_numpy() + noise, INDEX).add_prefix("copy")
    z, turned, repeated = (
        factors_in(panel_of(own, factors=3, leading=2)).factors[1:]
        for own in (x, 5 - 100 * x.iloc[:, ::-1], x.join(copies))
    )
    np.testing.assert_allclose(np.abs(turned), np.abs(z), atol=1e-7)
    for block in (slice(3), slice(3, 5)):
        a, b = (np.linalg.qr(one[:, block]).Q for one in (z, repeated))
        assert np.linalg.svd(a.T @ b)[1].min() > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_noisy_copies_of_real_series_leave_the_shocks_prior_alone(seed):
    """The factors reach the shocks only through z diag(sizes) z'."""
    rng = np.random.default_rng(seed)
    with pytest.warns(DatarichWarning):
        x = dr.load_panel("case_c_full").data.iloc[:, 17:].set_axis(INDEX[:101])
    tenth = x.sample(frac=0.1, axis=1, random_state=rng)
    copies = [(tenth + 0.1 * rng.standard_normal(tenth.shape)).add_suffix(k) for k in "abcd"]
    before, after = (
        (own.factors[1:101] * own.sizes) @ own.factors[1:101].T
        for own in map(factors_in, map(panel_of, (x, x.join(copies))))
    )
    assert np.linalg.norm(after - before) < 0.04 * np.linalg.norm(before)


def test_a_shorter_panel_knows_nothing_of_later_periods():
    x = some_series()
    later = x.copy()
    later.iloc[80:] *= -3
    first, second = (factors_in(panel_of(own).until(INDEX[79])).factors for own in (x, later))
    assert len(first) == 80
    np.testing.assert_array_equal(first, second)


def test_selecting_storing_and_moving():
    panel = panel_of(some_series(), factors=5, leading=3)
    assert factors_in(panel.select(["y"])) is None
    assert factors_in(panel.select(["y", "i4", "i5"])).factors.shape == (120, 4)
    again = dr.Panel.from_json(panel.to_json())
    assert again.series == panel.series and again.to_json() == panel.to_json()
    np.testing.assert_array_equal(factors_in(again).factors, factors_in(panel).factors)
    later = with_shifted_information(panel, 7)
    np.testing.assert_array_equal(later.data["y"], panel.data["y"])
    np.testing.assert_array_equal(later.data["i3"][7:], panel.data["i3"][:-7])
    np.testing.assert_array_equal(factors_in(later).factors[:7], factors_in(panel).factors[-7:])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"errors": "corelated"}, 'Did you mean "correlated"'),
        ({"factors": -1}, "whole number from 0"),
        ({"leading": 41}, "`leading` is 41.* give at most 40"),
        ({"leading": True}, "whole number"),
        ({"shared": 0}, "true or false"),
        ({"factors": 0, "leading": 0}, "write feedback = false"),
        ({"factors": 0, "shared": True}, "factors = 0 leaves none"),
        ({"leading": 0, "errors": "independent"}, "`leading` is for .* make no factors"),
        ({"shared": False, "feedback": False}, "`shared` is for .* make no factors"),
        ({"factors": 41}, "give at most 40"),
        ({"factors": 6, "components": 5}, "give at most 5"),
        ({"factors": 3, "errors": "independent"}, "make no factors"),
        ({"factors": 3, "feedback": False}, "make no factors"),
        ({"feedback": "false"}, "true or false"),
        ({"error_sd": 0}, "they need errors"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(PanelError, match=message):
        panel_of(some_series(holes=False), **keys)


def test_tables_share_their_factors():
    x = some_series(holes=False)
    tables = [{"data": x.iloc[:, j::2], "errors": "correlated"} for j in (0, 1)]
    tables[0]["factors"] = 4
    fitted = factors_in(dr.Panel.from_frame(ANCHOR, {"y": "y"}, information=tables))
    assert fitted.correlations.shape == (40, 4)
    tables[1]["factors"] = 5
    with pytest.raises(PanelError, match="give `factors` as 4, 5"):
        dr.Panel.from_frame(ANCHOR, {"y": "y"}, information=tables)


def test_what_one_table_states_holds_for_all():
    x = some_series(holes=False)

    def fitted(first, second):
        tables = [{"data": x.iloc[:, ::2]} | first, {"data": x.iloc[:, 1::2]} | second]
        return factors_in(dr.Panel.from_frame(ANCHOR, {"y": "y"}, information=tables))

    found = fitted({"shared": True}, {"leading": 3})
    assert (found.shared, found.leading) == (True, 3)
    with pytest.raises(PanelError, match="give `shared` as false, true"):
        fitted({"shared": False}, {"shared": True})
    with pytest.raises(PanelError, match="give `leading` as 0, 2"):
        fitted({"leading": 2}, {"leading": 0})
    with pytest.raises(PanelError, match="write feedback = false"):
        fitted({"factors": 0}, {"leading": 0})


def test_a_child_with_independent_errors_drops_the_keys_of_the_factors(tmp_path):
    ANCHOR.join(some_series(4, holes=False)).to_csv(tmp_path / "data.csv")
    parent = 'data = "data.csv"\nseries.y = "y"\ninformation = { leading = 2, shared = false }'
    (tmp_path / "parent.toml").write_text(parent)
    child = 'extends = "parent.toml"\ninformation.errors = "independent"'
    (tmp_path / "child.toml").write_text(child)
    assert factors_in(dr.load_panel(tmp_path / "parent.toml")).leading == 2
    assert factors_in(dr.load_panel(tmp_path / "child.toml")) is None


def test_a_series_may_repeat_another_of_its_table_but_not_an_anchor():
    x = some_series(holes=False)
    with pytest.warns(
        NearDuplicateWarning,
        match=r"changes: again with y \(1.000, 1.000; left out\)\. The factors",
    ):
        panel_of(x.assign(twin=x["i0"], again=ANCHOR["y"]))


def test_bad_groups():
    series = {name: {"concept": name, "error_group": "labour"} for name in "yc"}
    assert dr.Panel.from_frame(ANCHOR, series).series["c"].error_group == "labour"
    with pytest.raises(PanelError, match="no error to correlate"):
        dr.Panel.from_frame(ANCHOR, series, {"error_sd": 0})
    with pytest.raises(PanelError, match='"y" and "c" are one series'):
        dr.Panel.from_frame(ANCHOR.assign(c=(1 - 3 * ANCHOR["y"]).round(5)), series)
    series["c"]["error_group"] = "labor"
    with pytest.raises(PanelError, match=r'no other series has the error_group "labour"\. Did you'):
        dr.Panel.from_frame(ANCHOR, series)

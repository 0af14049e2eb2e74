import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.multivariate.pca import PCA

from datarich.errors import DataError, DatarichWarning, PanelError
from datarich.panel import Panel, load_candidates, load_panel
from tests.panel.samples import as_lines, assert_same, clean_frame, random_frame, write

pytestmark = pytest.mark.filterwarnings("error")
ANCHOR = random_frame(80, ["Y"], seed=9)


def standardized(x):
    return (x - x.mean()) / x.std()


def with_information(data, defaults=None, **entry):
    return Panel.from_frame(ANCHOR, {"Y": "Y"}, defaults, information={"data": data, **entry})


def factor_frame(count=30, noise=0.5, seed=0):
    rng = np.random.default_rng(seed)
    frame = noise * random_frame(80, [f"x{i}" for i in range(count)], seed + 100)
    return frame + rng.normal(size=(80, 3)) * [3, 2, 1] @ rng.normal(size=(3, count))


@pytest.fixture
def fred_md(tmp_path):
    """A monthly file with each transformation code, and its quarterly averages."""
    index = pd.period_range("1979-01", periods=300, freq="M")
    frame = np.exp(0.1 * random_frame(300, "abcdefgh").set_axis(index))
    head, *body = as_lines(frame, lambda p: f"{p.month}/1/{p.year}", head="sasdate")
    path = write(tmp_path, [head, "Transform:,1,2,3,4,5,6,7,0", *body])
    return path, frame.groupby(index.asfreq("Q")).mean()


def test_codes_apply_to_quarterly_averages(fred_md):
    path, x = fred_md
    with pytest.warns(DatarichWarning, match='left out "h".*code "0" is undefined'):
        panel = with_information(path)
    expected = {
        "a": x.a,
        "b": x.b.diff(),
        "c": x.c.diff().diff(),
        "d": np.log(x.d),
        "e": np.log(x.e).diff(),
        "f": np.log(x.f).diff().diff(),
        "g": (x.g / x.g.shift() - 1).diff(),
    }
    assert list(panel.data) == ["Y", *expected]
    assert_allclose(panel.data.iloc[:, 1:], standardized(pd.DataFrame(expected).loc[ANCHOR.index]))


def test_exclude_lags_concepts_and_transform(fred_md):
    path, x = fred_md
    panel = with_information(path, exclude=["A"], lags=1, concept=["Y", "C"], transform=["diff"])
    assert list(panel.data) == ["Y", *"bcdefgh"]
    assert_allclose(panel.data["h"], standardized(x.h.diff()[ANCHOR.index]))
    entry = panel.series["h"]
    assert (entry.role, entry.concepts, entry.lags) == ("information", ("Y", "C"), 1)
    assert entry.demeaned


def test_defaults_with_units_stay_off_standardized_series():
    defaults = {"loading": 2, "error_sd": 0, "error_ar": 0.5, "transform": ["diff"]}
    entry = with_information(random_frame(80, "a"), defaults).series["a"]
    assert (entry.loading, entry.error_sd, entry.error_ar) == (None, None, 0.5)
    assert entry.transform == ("standardize",)
    assert (
        with_information(random_frame(80, "a"), defaults, error_sd=0.3).series["a"].error_sd == 0.3
    )


def test_with_no_data_it_takes_the_columns_that_no_series_uses():
    panel = Panel.from_frame(random_frame(80, "abc"), {"Y": {"source": "b"}}, information={})
    assert list(panel.data) == ["Y", "a", "c"]


def test_name_clashes():
    frame = random_frame(80, ["Y", "a"])
    with pytest.warns(DatarichWarning, match="left out Y.*prefix"):
        assert with_information(frame).data["Y"].equals(ANCHOR["Y"])
    assert list(with_information(frame, prefix="md_").data) == ["Y", "md_Y", "md_a"]
    with pytest.raises(PanelError, match=r"PC1.*prefix"):
        Panel.from_frame(ANCHOR, information=[{"data": factor_frame(), "components": 1}] * 2)


def test_a_series_with_no_values_in_the_sample_is_left_out():
    with pytest.warns(DatarichWarning, match="left out b"):
        assert list(with_information(random_frame(80, "a").assign(b=np.nan)).data) == ["Y", "a"]


@pytest.mark.parametrize(
    ("change", "entry", "message"),
    [
        ({"b": 1.0}, {}, '"b".*constant'),
        ({"b": ["oops", *range(79)]}, {}, "oops.*exclude"),
        ({}, {"transform": ["log"]}, "positive"),
        ({}, {"exclude": ["aa"]}, 'Did you mean "a"'),
        ({}, {"exclude": ["a", "b"]}, "no column is left"),
        ({}, {"components": 3}, "Lower `components`"),
        ({}, {"component": 1}, 'Did you mean "components"'),
        ({"b": lambda x: -x.a}, {"components": 2}, "only 1 dimensions"),
    ],
)
def test_mistakes(change, entry, message):
    with pytest.raises(DataError, match=message):
        with_information(random_frame(80, "ab").assign(**change), **entry)


@pytest.mark.parametrize("count", [30, 200])
def test_components_match_statsmodels_whatever_the_order_of_columns(count):
    frame = factor_frame(count)
    ours = with_information(frame, components=3).data[["PC1", "PC2", "PC3"]]
    assert_allclose(ours.abs(), standardized(PCA(frame, 3).factors).abs(), atol=1e-8)
    assert_allclose(
        with_information(frame.iloc[:, ::-1], components=3).data[list(ours)], ours, atol=1e-8
    )
    for name in ours:
        weights = frame.corrwith(ours[name])
        assert weights.max() > -weights.min()


def test_components_with_missing_cells_beat_filling_with_the_mean():
    whole = factor_frame(noise=0.1)
    frame = whole.mask(np.random.default_rng(1).random(whole.shape) < 0.1)
    frame.iloc[:30, :10] = frame.iloc[-1, 2:] = np.nan
    truth = PCA(whole, 3).factors.to_numpy()[:-1]

    def unexplained(scores):
        design = np.column_stack([np.ones(79), scores[:-1]])
        return np.linalg.lstsq(design, truth)[1].max()

    ours = with_information(frame, components=3).data.iloc[:, 1:].to_numpy()
    assert np.isnan(ours[-1]).all()
    assert unexplained(ours) < 0.005
    assert unexplained(PCA(standardized(frame).fillna(0), 3).factors.to_numpy()) > 0.02


def test_until_refits_the_components():
    frame = factor_frame()
    panel = Panel.from_json(with_information(frame, components=2).select(["PC2"]).to_json())
    known = Panel.from_frame(frame[:"1990Q4"], information={"components": 2})
    assert_same(panel.until("1990Q4").data, known.data[["PC2"]])


def test_a_child_changes_or_drops_the_table(tmp_path):
    write(tmp_path, as_lines(random_frame(80, "Yabc")))
    text = 'data = "data.csv"\nseries.Y = "Y"\n[information]\ncomponents = 2\nexclude = ["c"]'
    write(tmp_path, text, "parent.toml")

    def names(text):
        return list(load_panel(write(tmp_path, f'extends = "parent"\n{text}', "child.toml")).data)

    assert names("") == ["Y", "PC1", "PC2"]
    assert names("information.components = 0") == ["Y", "a", "b"]
    assert names("information.components = false") == ["Y", "a", "b"]
    assert names("information = false") == ["Y"]
    assert names('[[information]]\nexclude = ["a", "b"]') == ["Y", "PC1", "PC2", "c"]


@pytest.mark.parametrize(
    ("twin", "pair"),
    [
        (lambda x: 5 - 2 * x.a + 0.1 * x.b, r"a and twin \(-0.99"),
        (lambda x: x.a.where(x.index.year > 1990), r"a and twin \(1.000"),
        (lambda x: ANCHOR["Y"] + 0.05 * x.b, "twin with Y"),
        (lambda x: ANCHOR["Y"].diff(), "twin with the change in Y"),
    ],
)
def test_near_duplicates_are_reported(twin, pair):
    frame = random_frame(80, "abc").assign(twin=twin)
    with pytest.warns(DatarichWarning, match=f"near-duplicate.*{pair}.*correlated"):
        with_information(frame, errors="independent")
    assert len(with_information(frame, components=2).series) == 3


def test_series_that_only_share_a_trend_are_not_duplicates():
    frame = random_frame(80, "ab").add(np.arange(80), axis=0)
    assert frame.a.corr(frame.b) > 0.99
    assert len(with_information(frame).series) == 3


def test_candidates_equal_the_panel_lines_they_stand_for(fred_md):
    path, _ = fred_md
    like = Panel.from_frame(ANCHOR)
    found = load_candidates(path, like)
    entries = {
        name: {"source": found.sources[name], "transform": found.transforms[name], "concept": "Y"}
        for name in found.frame
    }
    assert_same(found.frame, Panel.from_frame(path, entries, sample=["1980Q1", "1999Q4"]).data)
    assert found.transforms["e"] == ("log", "diff", "demean")
    assert list(found.left_out) == ["h"]


def test_candidates_without_codes_and_those_left_out():
    frame = clean_frame().assign(flat=1.0, note="x").rename(columns={"jobs": "S&P 500"})
    like = Panel.from_frame(clean_frame())
    assert_allclose(load_candidates(frame, like).frame["GDP"], frame.GDP - frame.GDP.mean())
    found = load_candidates(frame, like, ["log", "hp"])
    assert found.sources == {"GDP": "GDP", "S&P 500": "`S&P 500`"}
    assert found.transforms["GDP"] == ("log", "hp")
    assert "positive" in found.left_out["rate"] and "constant" in found.left_out["flat"]
    assert "not a number" in found.left_out["note"]
    with pytest.raises(PanelError, match="outside the sample"):
        load_candidates(random_frame(8, "a"), like)

import math
import pickle

import numpy as np
import pandas as pd
import pytest

from datarich.errors import DataError, DatarichWarning, PanelError
from datarich.panel import Panel, load_panel
from datarich.priors import Prior
from tests.panel.samples import as_lines, assert_same, clean_frame, write

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = clean_frame()
PARENT = """
data = "data.csv"
sample = ["1998Q1", "2002Q4"]
[defaults]
loading = { prior = "normal", mean = 1, sd = 1 }
error_ar = { prior = "normal", mean = 0, sd = 1 }
error_sd = { prior = "inv_gamma", mean = 0.2, sd = inf }
[series.GDP]
long_name = "Output"
transform = ["log", "diff", "hp"]
concept = "4*Y"
[series.jobs]
concept = "4 * Y"
"""


@pytest.fixture
def parent(tmp_path):
    write(tmp_path, as_lines(CLEAN))
    return write(tmp_path, PARENT, "parent.toml")


def child(parent, text, **options):
    folder = parent.parent / "child"
    folder.mkdir(exist_ok=True)
    return load_panel(write(folder, f'extends = "../parent.toml"\n{text}', "child.toml"), **options)


def test_roles_and_priors(parent):
    with pytest.warns(DatarichWarning, match="several with GDP as its change"):
        panel = child(
            parent,
            """
            [series]
            fixed = { source = "rate", concept = "4*Y", loading = 2, error_ar = 0, error_sd = 0 }
            free = { source = "rate", concept = "R", loading = "free", error_sd = "free" }
            several = { source = "2 * GDP", concept = ["Y", "R"], lags = 1 }
            all = { source = "GDP / jobs * rate * rate" }
            """,
        )
    normal, cut = Prior("normal", 1, 1), Prior("normal", 0, 1, lower=-1, upper=1)
    size = Prior("inv_gamma", 0.2, math.inf, lower=0)
    found = {
        name: (s.role, s.concepts, s.lags, s.loading, s.error_ar, s.error_sd)
        for name, s in panel.series.items()
    }
    assert found == {
        "GDP": ("anchor", ("4*Y",), 0, 1.0, cut, size),
        "jobs": ("sensor", ("4 * Y",), 0, normal, cut, size),
        "fixed": ("anchor", ("4*Y",), 0, 2.0, 0.0, 0.0),
        "free": ("sensor", ("R",), 0, None, cut, None),
        "several": ("information", ("Y", "R"), 1, None, cut, size),
        "all": ("information", (), 0, None, cut, size),
    }
    assert [s.long_name for s in panel.series.values()][:2] == ["Output", "jobs"]


def test_a_child_overrides_key_by_key_and_adds_data(parent):
    (parent.parent / "child").mkdir()
    write(parent.parent / "child", as_lines(CLEAN[["rate"]].set_axis(["extra"], axis=1)))
    panel = child(
        parent,
        """
        data = "data.csv"
        drop = ["jobs"]
        presample = 4
        defaults.error_ar = 0
        series.GDP.concept = "C"
        series.extra.concept = "R"
        """,
    )
    assert list(panel.data) == ["GDP", "extra"]
    assert panel.data["GDP"].equals(load_panel(parent).data["GDP"])
    output = panel.series["GDP"]
    assert (output.concepts, output.error_ar, output.error_sd.mean) == (("C",), 0, 0.2)
    assert (panel.name, panel.presample) == ("child", 4)


def test_a_column_in_two_files(parent):
    write(parent.parent, as_lines(2 * CLEAN[["jobs"]]), "new.csv")
    with pytest.warns(DatarichWarning, match='"jobs" is taken from new.csv'):
        panel = child(parent, 'data = "../new.csv"')
    assert panel.data["jobs"].equals(2 * load_panel(parent).data["jobs"])
    with pytest.raises(PanelError, match='"jobs" is ambiguous'):
        load_panel(parent, data=[CLEAN, parent.parent / "new.csv"])
    assert_same(child(parent, 'data = "../data.csv"').data, load_panel(parent).data)


def test_data_replaces_the_files(parent):
    (parent.parent / "data.csv").unlink()
    assert load_panel(parent, data=3 * CLEAN).data["jobs"].iloc[0] == 3 * CLEAN["jobs"]["1998Q1"]


def test_extends_in_a_circle(tmp_path):
    write(tmp_path, 'extends = "b.toml"', "a.toml")
    write(tmp_path, 'extends = "a"', "b.toml")
    with pytest.raises(PanelError, match=r"a.toml → b.toml → a.toml"):
        load_panel(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_panel_files_from_windows(parent, encoding):
    path = write(parent.parent, PARENT.splitlines(), "other.toml", encoding, "\r\n")
    assert_same(load_panel(path).data, load_panel(parent).data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sampel = 1", 'unknown key "sampel". Did you mean "sample"'),
        ("series.GDP.transfrom = []", 'series "GDP": unknown key.*"transform"'),
        ("series.GDP.sample = []", "Move `sample` to the top"),
        ('series.GDP.transform = ["dif"]', 'Did you mean "diff"'),
        ("series.GDP.concept = 4", "`concept` must be"),
        ('series.GDP.concept = ["Y", " Y"]', "twice"),
        ("series.GDP.lags = 1", "for information series"),
        ("series.rate.loading = 1", "must be a prior"),
        ("series.rate.lags = -1", "whole number"),
        ("series.GDP = 3", "expected a table"),
        ('series.new.concept = "Y"', 'column "new" is not in data.csv'),
        ("defaults.error_ar = 1", "between -1 and 1"),
        ("defaults.error_sd = -1", "zero or positive"),
        ("defaults.error_sd = nan", "must be a number"),
        ("defaults.loading = true", "must be a number"),
        ("defaults.loading = { mean = 1, sd = 1 }", "names no shape"),
        ('defaults.loading = { prior = "norml", mean = 1, sd = 1 }', 'Did you mean "normal"'),
        ('defaults.loading = { prior = "normal", mean = 1, std = 1 }', 'Did you mean "sd"'),
        ('defaults.error_ar = { prior = "uniform", lower = 2, upper = 3 }', "no mass"),
        ('sample = "1998Q1"', "two periods"),
        ('sample = ["1998Q5", "2000Q1"]', '"1998Q5" is not a period'),
        ('sample = ["2000Q1", "1998Q1"]', "ends .* before it starts"),
        ('sample = ["1990Q1", "2000Q1"]', "run from 1997Q2 to 2003Q1"),
        ('frequency = "monthly"', "data.csv is quarterly"),
        ('drop = ["job"]', 'Did you mean "jobs"'),
        ("data = 3", "path or a DataFrame"),
        ("series = [", "not valid TOML"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(parent, text, message):
    with pytest.raises(DataError, match=f"child.toml.*{message}"):
        child(parent, text)


def test_an_unknown_panel():
    with pytest.raises(PanelError, match='Did you mean "case_b"'):
        load_panel("caseb")


@pytest.mark.parametrize(
    "sample",
    [
        ("1998", "2000"),
        (1998, 2000),
        ("1998:1", "Q4 2000"),
        ("1998-01", "2000-12-31"),
        (1998.0, 2000.75),
    ],
)
def test_ways_to_write_a_sample(sample):
    assert_same(Panel.from_frame(CLEAN, sample=sample).data, CLEAN["1998Q1":"2000Q4"])


def test_data_with_no_dates():
    frame = CLEAN.reset_index(drop=True)
    panel = Panel.from_frame(frame, sample=[3, 10])
    assert not panel.dated
    assert_same(panel.data, frame[2:10].set_axis(pd.RangeIndex(3, 11)))
    assert {name: s.concepts for name, s in panel.series.items()} == {n: (n,) for n in frame}
    assert len(panel.until(6).data) == 4
    with pytest.raises(PanelError, match=r"no dates.*start"):
        Panel.from_frame(frame, sample=["1998Q1", "2000Q1"])
    with pytest.raises(PanelError, match="has no dates"):
        Panel.from_frame([CLEAN[["GDP"]], frame[["jobs"]]])


def test_copies_are_exact(parent):
    panel = load_panel(parent)
    assert str(parent.parent) not in panel.to_json()
    for copy in (Panel.from_json(panel.to_json()), pickle.loads(pickle.dumps(panel))):
        assert_same(copy.data, panel.data)
        assert copy.series == panel.series
        assert copy.until("2001Q1").to_json() == panel.until("2001Q1").to_json()


def test_damaged_and_newer_json(parent):
    text = load_panel(parent).to_json()
    with pytest.raises(PanelError, match="damaged"):
        Panel.from_json(text[:-50])
    with pytest.raises(PanelError, match="format 8"):
        Panel.from_json(text.replace('"format_version":7', '"format_version":8'))


def test_a_panel_cannot_be_changed(parent):
    panel = load_panel(parent)
    before = panel.to_json()
    frame = panel.data
    frame["GDP"] = 0.0
    frame.index.name = "changed"
    with pytest.raises(ValueError, match="read-only"):
        np.asarray(panel.data)[0, 0] = 0
    with pytest.raises(AttributeError):
        panel.name = "other"
    assert panel.to_json() == before
    assert panel.data["GDP"].any() and panel.data.index.name is None


def test_select(parent):
    panel = load_panel(parent)
    one = panel.select(["jobs"])
    assert_same(one.until("2001Q1").data, panel.until("2001Q1").data[["jobs"]])
    assert one.series == {"jobs": panel.series["jobs"]}
    with pytest.raises(PanelError, match='Did you mean "jobs"'):
        panel.select(["job"])


def test_until_knows_nothing_of_later_data(parent):
    known = child(parent, 'sample = ["1998Q1", "2001Q1"]', data=CLEAN[:"2001Q1"])
    assert_same(load_panel(parent).until("2001Q1").data, known.data)
    with pytest.raises(PanelError, match="outside the sample"):
        load_panel(parent).until("2003Q1")


def test_until_leaves_out_a_series_that_has_not_started():
    frame = CLEAN.assign(jobs=CLEAN["jobs"]["2001Q1":])
    with pytest.warns(DatarichWarning, match="left out jobs"):
        assert list(Panel.from_frame(frame).until("2000Q1").series) == ["GDP", "rate"]


def test_a_series_with_its_own_file_leaves_the_others_alone(tmp_path):
    rows = "".join(f"{1985 + i // 4}Q{i % 4 + 1},{i % 7}\n" for i in range(104))
    (tmp_path / "mine.csv").write_text(f"date,FEDFUNDS\n{rows}")
    (tmp_path / "more.toml").write_text(
        'extends = "case_a"\n[series.R2]\ndata = "mine.csv"\nsource = "FEDFUNDS"\nconcept = "4*R"\n'
    )
    data = load_panel(tmp_path / "more.toml").data
    assert data["R2"].tolist() == [i % 7 for i in range(1, 102)]
    assert data["R"].equals(load_panel("case_a").data["R"])


def test_a_mistyped_name_with_spaces_gets_a_hint():
    frame = clean_frame().rename(columns={"rate": "Fed funds (%)"})
    with pytest.raises(PanelError, match=r'Did you mean "Fed funds \(%\)"'):
        Panel.from_frame(frame, {"R": {"source": "Fed funds", "concept": "r"}})

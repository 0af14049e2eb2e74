"""What is ambiguous is refused once it is used, and the fix that the message gives works."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import datarich as dr
from datarich.datafiles.table import whole_frame
from datarich.errors import DataError, DatarichWarning
from datarich.panel import Panel, load_candidates, read_table
from datarich.panel.from_model.varobs import varobs_panel
from datarich.panel.vintages.newer import merge_newer
from tests.panel.samples import as_lines, assert_same, clean_frame, random_frame, write

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")
SOUND = (random_frame(40, "xyz") + np.array([0, 0, 50])).round(3)
LINES = as_lines(SOUND)
MODEL = "var y; varexo e; model(linear); y = 0.5*y(-1) + e; end; shocks; var e = 1; end; varobs y;"


def marked(value=-999.0, frame=SOUND, when="1985Q1"):
    return frame.assign(y=frame["y"].mask(frame.index == when, value))


def without_cell(lines, line, cell=1):
    cells = lines[line].split(",")
    del cells[cell]
    return [*lines[:line], ",".join(cells), *lines[line + 1 :]]


FLAWS = {
    "sentinel": (as_lines(marked()), 'column "y", in 1985Q1: -999 is far'),
    "lost cell": (without_cell(LINES, 21), "line 22, in 1985Q1: the row has fewer cells"),
    "one name": (["date,y,y,z", *LINES[1:]], 'column "y", in 1980Q1: 2 columns have this name'),
}
ROUTES = {
    "series": lambda path: Panel.from_frame(path, {"y": "y"}),
    "formula": lambda path: Panel.from_frame(path, {"a": {"source": "2*y", "concept": "y"}}),
    "information": lambda path: Panel.from_frame(
        SOUND, {"x": "y"}, information={"data": path, "prefix": "i", "errors": "independent"}
    ),
    "newer data": lambda path: merge_newer(Panel.from_frame(SOUND[:10], {"y": "y"}), path),
    "whole table": lambda path: whole_frame(read_table(path)),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("route", ROUTES)
def test_every_route_refuses(tmp_path, flaw, route):
    lines, message = FLAWS[flaw]
    with pytest.raises(DataError, match=f"data.csv, {message}"):
        ROUTES[route](write(tmp_path, lines))


@pytest.mark.parametrize("flaw", FLAWS)
def test_varobs_are_refused_and_a_candidate_is_left_out(tmp_path, flaw):
    lines, message = FLAWS[flaw]
    path, model = write(tmp_path, lines), dr.load_model(write(tmp_path, MODEL, "m.mod"))
    with pytest.raises(DataError, match=message):
        varobs_panel(model, path)
    path = write(tmp_path, [lines[0].replace("z", "w"), *lines[1:]])
    if flaw == "lost cell":
        with pytest.raises(DataError, match=f"no column can be screened.*{message}"):
            load_candidates(path, Panel.from_frame(SOUND))
    else:
        found = load_candidates(path, Panel.from_frame(SOUND))
        assert message in found.left_out["y"] and "w" in found.frame and "y" not in found.frame


@pytest.mark.parametrize("flaw", FLAWS)
def test_the_file_can_still_be_looked_at(tmp_path, flaw):
    with pytest.warns(DatarichWarning, match="-999|fewer cells|one name"):
        assert read_table(write(tmp_path, FLAWS[flaw][0])).frame.shape == SOUND.shape


def test_frames_and_matlab_files_are_held_to_the_same(tmp_path):
    savemat(tmp_path / "d.mat", {"y": marked()["y"].to_numpy()})
    with pytest.raises(DataError, match=r'd.mat, "y", in period 21: -999'):
        Panel.from_frame(tmp_path / "d.mat")
    with pytest.raises(DataError, match=r"-999\.9 is far"):
        Panel.from_frame(marked(-999.9).astype(np.float32))
    with pytest.raises(DataError, match="2 columns have this name"):
        Panel.from_frame(SOUND.set_axis(["y", "y", "z"], axis=1), {"y": "y"})


@pytest.mark.parametrize("value", [-99, -99.99, -999.9, -9999, -99999, 999, 9999, 999999])
def test_both_fixes_for_a_sentinel_work(tmp_path, value):
    lines = as_lines(marked(value))
    with pytest.raises(DataError, match=f"{value} is far") as caught:
        Panel.from_frame(write(tmp_path, lines))
    true_value = re.search(r"write it as (\S+)\.$", str(caught.value))[1]
    for text, expected in (("NaN", np.nan), (true_value, value)):
        mended = [line.replace(repr(float(value)), text) for line in lines]
        found = Panel.from_frame(write(tmp_path, mended)).data
        np.testing.assert_allclose(found, marked(expected), atol=2e-4)


@pytest.mark.parametrize(
    "values",
    [
        np.r_[[-999] * 25, np.linspace(1, 2, 15)],  # before a series starts
        np.r_[np.linspace(5000, 20_000, 39), -999],  # nearer than its range is wide
        np.r_[-1, -999, np.linspace(-2, -1200, 38)],  # within its range
    ],
)
def test_a_sentinel_is_judged_by_its_neighbours(values):
    with pytest.raises(DataError, match="-999 is far"):
        Panel.from_frame(SOUND.assign(y=values))


@pytest.mark.parametrize(
    "values",
    [
        np.arange(980, 1020),
        np.arange(-60, -100, -1),
        np.r_[np.linspace(105, 110, 20), 99.9, np.linspace(108, 112, 19)],
        np.r_[np.tile([150, -40, 60, 210], 5), -99, np.linspace(100, 200, 19)],
    ],
)
def test_nines_among_their_like_are_numbers(values):
    np.testing.assert_array_equal(Panel.from_frame(SOUND.assign(y=values)).data["y"], values)


@pytest.mark.parametrize("flaw", ["sentinel", "lost cell"])
def test_a_cell_that_nothing_reaches_stops_nothing(tmp_path, flaw):
    path, later = write(tmp_path, FLAWS[flaw][0]), ["1985Q2", "1989Q4"]
    changes = {"y": {"concept": "y", "transform": "diff"}}
    assert_same(Panel.from_frame(path, {"y": "y"}, sample=later).data, SOUND[["y"]]["1985Q2":])
    with pytest.raises(DataError, match="in 1985Q1"):
        Panel.from_frame(path, changes, sample=later)
    changes["y"]["missing"] = "1985Q1"
    with pytest.raises(DataError, match="in 1985Q1"):
        Panel.from_frame(path, changes)
    changes["y"]["missing"] = ["1985Q1", "1985Q2"]
    expected = SOUND[["y"]].diff()[1:]
    expected.loc["1985Q1":"1985Q2"] = np.nan
    assert_same((panel := Panel.from_frame(path, changes)).data, expected)
    assert np.isnan(merge_newer(panel, path).after[0].raw[20, 0])


def test_an_unused_column_stops_nothing(tmp_path):
    for flaw in ("sentinel", "one name"):
        assert_same(
            Panel.from_frame(write(tmp_path, FLAWS[flaw][0]), {"z": "z"}).data, SOUND[["z"]]
        )


def test_a_month_is_refused_in_the_sample_and_never_kept_for_a_nowcast():
    months = clean_frame("M", "1997-01", 38).rename(columns={"GDP": "y"})
    with pytest.raises(DataError, match="in 1998-02: -999"):
        Panel.from_frame(marked(frame=months, when="1998-02"), {"y": "y"}, frequency="quarterly")
    panel = Panel.from_frame(
        marked(frame=months, when="2000-02"), {"y": "y"}, frequency="quarterly"
    )
    np.testing.assert_array_equal(panel._parts.blocks[0].months[:, 0], months["y"][:-1])


def test_columns_of_one_name_that_are_equal_or_told_apart(tmp_path):
    path = write(tmp_path, ["date,y,y", *as_lines(SOUND.assign(x=SOUND["y"])[["x", "y"]])[1:]])
    assert_same(Panel.from_frame(path).data, SOUND[["y"]])
    path = write(tmp_path, FLAWS["one name"][0])
    second = {"y": {"source": "y.1", "concept": "y"}}
    assert_same(Panel.from_frame(path, second).data, SOUND[["y"]])
    both = {"x": {"source": "y", "concept": "x"}} | second
    assert_same(Panel.from_frame(path, both).data, SOUND[["x", "y"]])


def trimmed(frame):
    return [line.rstrip(",") for line in as_lines(frame)]


@pytest.mark.parametrize(
    "absent",
    [
        np.arange(40) < 15,
        np.arange(40) > 37,
        (np.arange(40) < 3) | (np.arange(40) > 20),
        np.arange(40) % 4 != 3,
        np.arange(40) % 2 == 0,
    ],
)
def test_short_rows_where_a_series_has_no_values_are_ordinary(tmp_path, absent):
    frame = SOUND.assign(z=SOUND["z"].mask(absent))
    assert_same(Panel.from_frame(write(tmp_path, trimmed(frame))).data, frame)


def test_rows_that_leave_out_an_empty_note_are_ordinary(tmp_path):
    lines = [x + ",seen" * (i != 20) for i, x in enumerate(LINES)]
    assert_same(Panel.from_frame(write(tmp_path, lines)).data, SOUND)


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        (without_cell(LINES, 40), 41),
        (without_cell(LINES, 1), 2),
        (without_cell(without_cell(LINES, 20), 21), 21),
        (without_cell([x + "," for x in LINES], 20), 21),
        (without_cell(trimmed(SOUND.assign(z=SOUND["z"][:10])), 20), 21),
        (without_cell(as_lines(SOUND, None), 20, 0), 21),
    ],
)
def test_other_places_to_lose_a_cell(tmp_path, lines, line):
    with pytest.raises(DataError, match=f"line {line}, .*fewer cells"):
        Panel.from_frame(write(tmp_path, lines), {"y": "y"})


def test_an_empty_cell_settles_a_short_row(tmp_path):
    frame = SOUND.assign(z=SOUND["z"].mask(SOUND.index == "1985Q1"))
    with pytest.raises(DataError, match="add an empty cell"):
        Panel.from_frame(write(tmp_path, trimmed(frame)))
    assert_same(Panel.from_frame(write(tmp_path, as_lines(frame))).data, frame)


def test_a_lost_cell_in_other_layouts(tmp_path):
    across = SOUND.T.to_csv().splitlines()
    path = write(tmp_path, without_cell(across, 2, 5))
    with pytest.raises(DataError, match=r"line 3 at B, .*fewer cells"):
        Panel.from_frame(path, {"y": "y"})
    assert_same(Panel.from_frame(path, {"z": "z"}).data, SOUND[["z"]])

    years = pd.DataFrame(SOUND["y"].to_numpy().reshape(-1, 4), range(1980, 1990))
    grid = years.to_csv(header=["Q1", "Q2", "Q3", "Q4"], index_label="Year").splitlines()
    with pytest.raises(DataError, match="line 5, in 1983Q1: the row has fewer"):
        Panel.from_frame(write(tmp_path, without_cell(grid, 4)), {"value": "y"})
    ragged = Panel.from_frame(write(tmp_path, without_cell(grid, 10, 4)), {"value": "y"})
    np.testing.assert_array_equal(ragged.data["value"], SOUND["y"][:-1])

    long = ["geo," + LINES[0], *(f"{geo},{line}" for geo in ("AA", "BB") for line in LINES[1:])]
    path = write(tmp_path, without_cell(long, 50, 2))
    with pytest.raises(DataError, match="line 51, in 1982Q2: the row has fewer"):
        Panel.from_frame(path, {"BB.y": "y"})
    np.testing.assert_array_equal(Panel.from_frame(path, {"AA.y": "y"}).data["AA.y"], SOUND["y"])


@pytest.mark.parametrize("empty", [",,", "---,---,---"])
def test_an_empty_first_row_is_refused_where_periods_are_counted_from_it(tmp_path, empty):
    head, *body = as_lines(SOUND, None)
    path = write(tmp_path, [head, empty, *body])
    np.testing.assert_array_equal(Panel.from_frame(path).data, SOUND)
    for settings in ({"frame": {"path": path, "start": "1979Q4"}}, {"sample": [5, 30]}):
        with pytest.raises(DataError, match=r"line 2: .*empty row is ambiguous"):
            Panel.from_frame(**{"frame": path} | settings)
    path = write(tmp_path, [head, "NA,NA,NA", *body])
    assert_same(Panel.from_frame({"path": path, "start": "1979Q4"}).data, SOUND)


def test_a_transform_for_candidates_goes_before_their_codes(tmp_path):
    path = write(tmp_path, [LINES[0], "transform,1,1,5", *LINES[1:]])
    found = load_candidates(path, Panel.from_frame(SOUND[1:]), ["diff"])
    changes = SOUND.diff()[1:]
    np.testing.assert_allclose(found.frame, changes - changes.mean(), atol=1e-12)

"""Rows with no dates are placed by their index, or by a column that counts them."""

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DataError
from datarich.panel import Panel, load_candidates, read_table
from datarich.panel.from_model.varobs import varobs_panel
from datarich.panel.vintages.newer import merge_newer
from tests.panel.samples import assert_same, random_frame, write

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")
WHOLE = random_frame(60, "xy").reset_index(drop=True).round(3)
GAPS = WHOLE.drop([3, 20, 21, 40]).reindex(WHOLE.index)


def from_one(frame):
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def saved(folder, frame, head=""):
    return write(folder, frame.to_csv(index_label=head, lineterminator="\n"))


@pytest.mark.parametrize("first", [0, 1, 10, -5, 1000, 5000])
@pytest.mark.parametrize("head", [None, "", "obs", "t", "Unnamed: 0", "index", "period", "row"])
def test_dropped_rows_are_missing_values(tmp_path, first, head):
    frame = GAPS.set_axis(GAPS.index + first).dropna()
    source = frame if head is None else saved(tmp_path, frame, head)
    assert_same(Panel.from_frame(source).data, from_one(GAPS))


def test_a_row_with_no_number_at_all_is_no_period(tmp_path):
    head, *body = GAPS.dropna().to_csv(index_label="obs").splitlines()
    path = write(tmp_path, [head, "-,-,-", *body[:9], ",,", *body[9:]])
    assert_same(read_table(path).frame, from_one(GAPS))


@pytest.mark.parametrize("form", ["column", "floats", "stata"])
def test_other_forms_of_a_count(tmp_path, form):
    frame = GAPS.dropna()
    source = frame.set_axis(frame.index * 1.0) if form == "floats" else frame.reset_index()
    if form == "stata":
        frame.to_stata(source := tmp_path / "d.dta")
    assert_same(read_table(source).frame, from_one(GAPS))


@pytest.mark.parametrize("frame", [WHOLE[::-1], WHOLE.sort_values("y")])
def test_rows_out_of_order_are_placed_by_a_named_count_and_otherwise_refused(tmp_path, frame):
    with pytest.raises(DataError, match=r"goes back.*sort_index.*reset_index"):
        Panel.from_frame(frame)
    with pytest.raises(DataError, match=r'line \d+: .*goes back.*head that column "obs"'):
        Panel.from_frame(saved(tmp_path, frame))
    for source in (frame.sort_index(), frame.rename_axis("t"), saved(tmp_path, frame, "obs")):
        assert_same(Panel.from_frame(source).data, from_one(WHOLE))
    assert_same(Panel.from_frame(frame.reset_index(drop=True)).data, from_one(frame))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.concat([WHOLE[:30], WHOLE[30:].reset_index(drop=True)]), "0 for the second time"),
        (WHOLE[::3], "jumps from 0 to 3"),
        (WHOLE[WHOLE.index % 5 < 4], "jumps from 3 to 5"),
    ],
)
def test_numbers_that_place_no_row_are_refused(tmp_path, frame, message):
    for source in (frame, saved(tmp_path, frame)):
        with pytest.raises(DataError, match=message):
            Panel.from_frame(source)
    assert_same(Panel.from_frame(frame.reset_index(drop=True)).data, from_one(frame))


def test_an_index_is_ignored_beside_dates_and_may_be_years():
    dated = random_frame(60, "xy")
    assert_same(read_table(dated.rename_axis("date").reset_index()[::-1]).frame, dated)
    assert str(read_table(WHOLE.set_axis(range(1960, 2020))).frame.index[0]) == "1960"
    assert read_table(WHOLE.set_axis(range(50_000, 50_060))).frequency is None


def test_a_series_of_whole_numbers_is_no_count(tmp_path):
    frame = WHOLE.set_index(np.random.default_rng(0).integers(20, 30, 60))
    assert list(read_table(saved(tmp_path, frame, "t")).frame) == ["t", "x", "y"]


def test_first_obs_counts_periods_from_the_first_row_of_a_slice(tmp_path):
    text = """var y; varexo e; model(linear); y = 0.5*y(-1) + e; end; shocks; var e = 1; end;
    varobs y; estimated_params; stderr e, inv_gamma_pdf, 1, 2; end;
    estimation(datafile=d, first_obs=5, nobs=20);"""
    panel = varobs_panel(dr.load_model(write(tmp_path, text, "m.mod")), GAPS[10:].dropna())
    np.testing.assert_array_equal(panel.data["y"], GAPS["y"][14:34])


def with_information(anchors, others):
    table = {"data": others[["x"]] if isinstance(others, pd.DataFrame) else others}
    return Panel.from_frame(anchors, {"y": "y"}, information=table | {"errors": "independent"})


@pytest.mark.parametrize(
    ("own", "other"),
    [(WHOLE, WHOLE[10:]), (WHOLE[10:], WHOLE), (WHOLE[1:], WHOLE), (WHOLE[5:50], WHOLE[20:])],
)
def test_slices_of_one_frame_are_matched_by_their_index(own, other):
    expected = other["x"].reindex(own.index)
    expected -= expected.mean()
    np.testing.assert_allclose(with_information(own, other).data["x"], expected / expected.std())
    found = load_candidates(other, Panel.from_frame(own, {"y": "y"}))
    np.testing.assert_allclose(found.frame["x"], expected)


def test_whole_tables_of_one_length_match_however_they_are_numbered():
    assert_same(with_information(from_one(WHOLE), WHOLE).data, with_information(WHOLE, WHOLE).data)


def test_tables_whose_rows_cannot_be_matched_are_refused(tmp_path):
    shorter = write(tmp_path, WHOLE[["x"]][10:].to_csv(index=False, lineterminator="\n"))
    for own, other in ((WHOLE[10:], WHOLE[:-10]), (WHOLE, from_one(WHOLE[:50])), (WHOLE, shorter)):
        with pytest.raises(DataError, match="rows cannot be matched"):
            with_information(own, other)


@pytest.mark.parametrize("newer", [WHOLE, WHOLE[10:], WHOLE[30:], Panel.from_frame(WHOLE[30:])])
def test_newer_rows_are_placed_by_their_index(newer):
    (block,) = merge_newer(Panel.from_frame(WHOLE[10:40]), newer).after
    np.testing.assert_array_equal(block.raw, WHOLE[10:])


def test_a_stored_panel_keeps_its_numbering():
    stored = Panel.from_json(Panel.from_frame(WHOLE[10:40]).to_json())
    np.testing.assert_array_equal(merge_newer(stored, WHOLE).after[0].raw, WHOLE[10:])

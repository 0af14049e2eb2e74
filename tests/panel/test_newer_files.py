"""Newer files are read as the fit's own were, and a column is never taken for another series."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from datarich import Posterior, analysis, parse_model, varobs_panel
from datarich.errors import DataError, DatarichWarning, IncompletePeriodWarning, PanelError
from datarich.panel import Panel, load_panel
from datarich.panel.panel import imputation_variances_in
from tests.panel import newer_data as saved
from tests.panel.newer_data import updated_panel

RNG = np.random.default_rng(0)
QUARTERS = pd.period_range("2000Q1", periods=44, freq="Q")
GERMANY = pd.DataFrame(RNG.normal(size=(44, 2)).round(4), QUARTERS, ["y", "pi"])
AUSTRIA = (0.8 * GERMANY + 0.2 * RNG.normal(size=(44, 2))).round(4)
MONTHS = pd.period_range("2000-01", periods=132, freq="M")
MONTHLY = pd.DataFrame({"ip": RNG.normal(size=132).cumsum().round(3)}, MONTHS)
SERIES = {"y": "y", "pi": "pi"}


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def long(path, **countries):
    parts = [
        frame.rename_axis("TIME_PERIOD")
        .reset_index()
        .melt("TIME_PERIOD", None, "item", "OBS_VALUE")
        .assign(geo=geo)
        for geo, frame in countries.items()
    ]
    table = pd.concat(parts).assign(**{"LAST UPDATE": f"edition {path.stem}"})
    return write(path, table.to_csv(index=False))


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, frame in sheets.items():
            frame.to_timestamp().to_excel(book, sheet_name=name)
    return path


def of_format_4(panel):
    """Return the panel as a release that kept no record of its columns would have stored it."""
    document = json.loads(panel.to_json()) | {"format_version": 4}
    for block in document["blocks"]:
        del block["dialects"]
        for origin in block["origins"]:
            del origin["columns"]
    return Panel.from_json(json.dumps(document))


@pytest.mark.parametrize("layout", saved.LAYOUTS, ids=lambda x: x.__name__)
def test_a_fit_takes_its_own_file_with_no_options_and_then_a_longer_one(layout, tmp_path):
    entry = layout(GERMANY[:40], tmp_path / "old", "first days")
    panel = Panel.from_json(Panel.from_frame(entry, SERIES).to_json())
    same = updated_panel(panel, entry["path"])
    assert same.data.equals(panel.data)
    assert not same.changes[["new", "revised", "withdrawn"]].any(axis=None)
    later = updated_panel(panel, layout(GERMANY, tmp_path / "new", "first days")["path"])
    assert_allclose(later.data, GERMANY)
    assert later.changes.loc["y"].tolist() == [4, 0, 0, "2010Q4"]


@pytest.mark.parametrize("dates", saved.DATES)
@pytest.mark.parametrize("layout", [saved.plain, saved.semicolons, saved.countries, saved.sheets])
def test_one_row_is_read_as_the_fit_s_file_was(layout, dates, tmp_path):
    panel = Panel.from_frame(layout(GERMANY[:41], tmp_path / "old", dates), SERIES)
    row = layout(GERMANY[41:42], tmp_path / "new", dates)["path"]
    assert_allclose(updated_panel(panel, row).data, GERMANY[:42])


@pytest.mark.parametrize("dates", saved.DATES)
@pytest.mark.parametrize("months", [[120], [121], [120, 121], [119, 121], [120, 122]], ids=str)
def test_a_few_months_are_never_taken_for_quarters(months, dates, tmp_path):
    first = saved.plain(MONTHLY[:120], tmp_path / "old", dates)
    panel = Panel.from_frame(first, {"ip": "y"}, frequency="quarterly")
    later = updated_panel(panel, saved.plain(MONTHLY.iloc[months], tmp_path / "new", dates)["path"])
    whole = MONTHLY.iloc[sorted({*range(120), *months})].reindex(MONTHS[: months[-1] + 1])
    assert later.data.equals(updated_panel(panel, whole).data)
    assert imputation_variances_in(later)[-1] > 0


def test_one_row_may_hold_a_quarter_and_a_month(tmp_path):
    panel = Panel.from_frame([GERMANY[:40], MONTHLY[:120]], {"y": "y", "ip": "y"})
    later = updated_panel(panel, write(tmp_path / "new.csv", "date,y,ip\n2010-01-01,0.5,-18\n"))
    assert later.changes["latest"].tolist() == ["2010Q1", "2010-01"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,ip\n2010-01-01,1\n2010-04-01,2\n", "too few dates to tell"),
        ("date,y\n2010-01,0.5\n", "If it is the value of all of 2010Q1, date it so"),
        ("date,z\n2010Q1,0.5\n", "none of the columns that panel read, such as y, ip. It has z"),
        ("date,y\n2009Q4,0.5\n2010Q1,-999\n2010Q2,0.1\n", "-999 is far"),
        ("date,y\n2210Q1,0.5\n", "far past"),
    ],
)
def test_what_is_ambiguous_is_refused(text, message, tmp_path):
    panel = Panel.from_frame([GERMANY[:40], MONTHLY[:120]], {"y": "y", "ip": "y"})
    with pytest.raises(DataError, match=message):
        updated_panel(panel, write(tmp_path / "new.csv", text))


@pytest.mark.parametrize("rows", [1, 2, 4])
@pytest.mark.parametrize("layout", [saved.plain, saved.across, saved.long_form, saved.stacked])
def test_values_that_look_like_years_in_a_short_file_are_no_dates(layout, rows, tmp_path):
    old = GERMANY[:40].assign(starts=2000 + 20 * GERMANY["y"][:40].round(1))[["y", "starts", "pi"]]
    newer = GERMANY[40:].assign(starts=[2001, 2002, 2003, 2004])[list(old)][:rows]
    later = updated_panel(Panel.from_frame(old), layout(newer, tmp_path / "new", "periods"))
    assert_allclose(later.data, pd.concat([old, newer]))


def test_a_date_is_not_read_by_the_convention_of_another_spelling(tmp_path):
    panel = Panel.from_frame(saved.plain(GERMANY[:41], tmp_path / "old", "day first"), SERIES)
    with pytest.raises(DataError, match="dates are ambiguous"):
        updated_panel(panel, write(tmp_path / "new.csv", "date,y\n4/1/2010,0.5\n"))


def test_the_decimal_mark_is_the_fit_s_where_a_row_does_not_show_it(tmp_path):
    rows = [f"{period};{100 + i % 3},25" for i, period in enumerate(QUARTERS[:40])]
    panel = Panel.from_frame(write(tmp_path / "old.csv", "\n".join(["date;y", *rows])), {"y": "y"})
    later = updated_panel(panel, write(tmp_path / "new.csv", "date;y\n2010Q1;101,125\n"))
    assert later.data["y"].iloc[-1] == 101.125


@pytest.mark.parametrize("where", [True, False])
def test_another_country_is_refused_unless_the_user_says_it_is_the_same(where, tmp_path):
    others = {"AT": AUSTRIA[:40]} if where else {}
    entry = {"path": long(tmp_path / "old.csv", DE=GERMANY[:40], **others)}
    panel = Panel.from_frame(entry | ({"where": {"geo": "DE"}} if where else {}), SERIES)
    both = long(tmp_path / "both.csv", AT=AUSTRIA[40:], DE=GERMANY[40:], FR=-GERMANY[40:])
    assert_allclose(updated_panel(panel, both).data, GERMANY)
    austria = long(tmp_path / "austria.csv", AT=AUSTRIA)
    with pytest.raises(DataError, match=r'geo "?AT.*DE.*where = \{geo = "AT"\}'):
        updated_panel(panel, austria)
    assert_allclose(updated_panel(panel, {"path": austria, "where": {"geo": "AT"}}).data, AUSTRIA)


def test_a_series_whose_label_changed_is_known_by_its_values(tmp_path):
    panel = Panel.from_frame(long(tmp_path / "old.csv", DE=GERMANY[:40]), SERIES)
    later = updated_panel(panel, long(tmp_path / "new.csv", Germany=GERMANY[30:]))
    assert_allclose(later.data, GERMANY)


def test_a_table_under_another_title_is_refused_but_not_under_a_later_date(tmp_path):
    def titled(title, frame):
        return write(tmp_path / "a.csv", f"{title}\n\n{frame.to_csv()}")

    panel = Panel.from_frame(titled("Real output in 2005 prices to March 2010", GERMANY[:40]))
    later = updated_panel(panel, titled("Real output in 2009 prices to May 2011", GERMANY[40:]))
    assert_allclose(later.data, GERMANY)
    with pytest.raises(PanelError, match='has the title "Nominal output'):
        updated_panel(panel, titled("Nominal output to May 2011", AUSTRIA))


def test_another_sheet_is_refused(tmp_path):
    old = workbook(tmp_path / "old.xlsx", NSA=AUSTRIA[:40], SA=GERMANY[:40])
    panel = Panel.from_frame({"path": old, "sheet": "SA"}, SERIES)
    with pytest.raises(PanelError, match=r'from the sheet "SA".*sheet = "NSA"'):
        updated_panel(panel, workbook(tmp_path / "other.xlsx", NSA=AUSTRIA))
    later = updated_panel(panel, workbook(tmp_path / "new.xlsx", Sheet1=GERMANY[40:]))
    assert_allclose(later.data, GERMANY)


def test_a_range_stops_before_what_it_left_out(tmp_path):
    def with_means(rows):
        return write(tmp_path / f"{rows}.csv", GERMANY[:rows].to_csv() + "Mean,0.1,0.2\n")

    panel = Panel.from_frame({"path": with_means(40), "range": "A1:C41"}, SERIES)
    assert_allclose(updated_panel(panel, with_means(43)).data, GERMANY[:43])


def test_undated_rows_past_a_range_that_left_some_out_need_a_new_range(tmp_path):
    def with_means(rows):
        return write(tmp_path / f"{rows}.csv", GERMANY[:rows].to_csv(index=False) + "0.1,0.2\n")

    panel = Panel.from_frame({"path": with_means(40), "range": "A1:B41"}, SERIES)
    assert updated_panel(panel, with_means(40)).data.equals(panel.data)
    with pytest.raises(DataError, match="grown past the fit's range, A1:B41"):
        updated_panel(panel, with_means(43))
    later = updated_panel(panel, {"path": with_means(43), "range": "A1:B44"})
    assert_allclose(later.data, GERMANY[:43])


def test_a_series_with_no_value_yet_is_not_the_next_one_s_heading(tmp_path):
    panel = Panel.from_frame(GERMANY[:40], {"y": "y"})
    with pytest.raises(PanelError, match="none of the columns"):
        updated_panel(panel, write(tmp_path / "new.csv", "series,2010Q1,2010Q2\ny,,\npi,1,2\n"))


def test_columns_of_one_name_are_told_apart_by_their_values_or_their_file_s_name(tmp_path):
    def files(folder, rows, names):
        (tmp_path / folder).mkdir()
        pairs = zip(names, (GERMANY, AUSTRIA), strict=True)
        return [write(tmp_path / folder / name, frame[rows].to_csv()) for name, frame in pairs]

    own = files("old", slice(40), ["de.csv", "at.csv"])
    series = {x: {"data": own[i], "source": "y", "concept": "y"} for i, x in enumerate("ab")}
    panel = Panel.from_frame(None, series)
    expected = np.column_stack([GERMANY["y"], AUSTRIA["y"]])
    for newer in (
        files("a", slice(40, None), ["de.csv", "at.csv"]),
        files("b", slice(35, None), "12"),
    ):
        assert_allclose(updated_panel(panel, newer[::-1]).data, expected)
    with pytest.raises(PanelError, match="different columns of one name"):
        updated_panel(panel, files("c", slice(40, None), "12"))


def test_a_file_gives_only_the_columns_that_the_fit_took_from_it(tmp_path):
    de, at = write(tmp_path / "de.csv", GERMANY[:40].to_csv()), tmp_path / "at.csv"
    series = {"y": {"data": de, "concept": "y"}, "pi": {"data": at, "concept": "pi"}}
    write(at, AUSTRIA[:40].to_csv())
    panel = Panel.from_frame(None, series)
    expected = np.column_stack([GERMANY["y"][:40].reindex(QUARTERS), AUSTRIA["pi"]])
    for newer in (write(at, AUSTRIA[40:].to_csv()), AUSTRIA[35:]):
        assert_allclose(updated_panel(panel, newer).data, expected)
    expected[:, 0] = GERMANY["y"]
    assert_allclose(updated_panel(panel, [AUSTRIA, GERMANY]).data, expected)
    for fitted in (panel, panel.select(["y"])):
        with pytest.raises(PanelError, match="different columns of one name"):
            updated_panel(fitted, AUSTRIA[40:])


def test_one_quarter_under_its_year(tmp_path):
    text = "Line,,2010\n,,Q1\n1,y,0.5\n2,pi,0.25\n"
    later = updated_panel(Panel.from_frame(GERMANY[:40]), write(tmp_path / "new.csv", text))
    assert later.data.loc["2010Q1"].tolist() == [0.5, 0.25]


@pytest.mark.parametrize("earlier_release", [False, True])
def test_a_model_file_s_sheet_and_range_hold_for_newer_data(earlier_release, tmp_path):
    model = parse_model(
        "var y pi; varexo e u; model(linear); y = 0.5*y(-1) + e; pi = u; end; varobs y pi;"
        "shocks; var e = 1; var u = 1; end; estimation(xls_sheet=obs, xls_range=B1:C41);"
    )
    panel = varobs_panel(model, workbook(tmp_path / "a.xlsx", raw=AUSTRIA[:40], obs=GERMANY[:40]))
    point = analysis.at(Posterior(model, of_format_4(panel) if earlier_release else panel), {})
    later = analysis.update(point, workbook(tmp_path / "b.xlsx", raw=AUSTRIA, obs=GERMANY))
    assert_allclose(later.posterior.panel.data, GERMANY)


def test_a_panel_that_renames_a_column_leaves_the_columns_apart():
    panel = Panel.from_frame(GERMANY[:40], {"a": {"source": "y + pi", "concept": "y"}})
    renamed = GERMANY[:41].rename(columns={"y": "gdp"})
    newer = Panel.from_frame(renamed, {"a": {"source": "gdp + pi", "concept": "y"}})
    later = updated_panel(panel, newer, GERMANY[["y"]][41:], GERMANY[["pi"]][41:])
    assert_allclose(later.data["a"], GERMANY.sum(axis=1))


def test_a_selection_from_an_update_is_refused_by_name():
    selected = updated_panel(Panel.from_frame(GERMANY[:40]), GERMANY[:41]).select(["pi"])
    assert list(selected.changes.index) == ["pi"]
    with pytest.raises(PanelError, match="selection from an update"):
        updated_panel(selected, GERMANY)


def test_a_fault_on_one_of_two_sheets_is_not_passed_over(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Q=GERMANY[:40], M=MONTHLY[:120])
    panel = Panel.from_frame([{"path": path, "sheet": x} for x in "QM"], {"y": "y", "ip": "y"})
    assert updated_panel(panel, workbook(path, Q=GERMANY, M=MONTHLY)).changes["new"].tolist() == [
        4,
        12,
    ]
    with pytest.raises(DataError, match="duplicate date"):
        updated_panel(panel, workbook(path, Q=GERMANY, M=pd.concat([MONTHLY, MONTHLY[-1:] + 1])))


def test_two_files_of_one_column_are_joined_unless_they_disagree():
    panel = Panel.from_frame(GERMANY[:40], SERIES)
    assert_allclose(updated_panel(panel, [GERMANY[42:], GERMANY[38:43]]).data, GERMANY)
    with pytest.raises(PanelError, match="different values for one period"):
        updated_panel(panel, [GERMANY[40:], AUSTRIA[40:]])


@pytest.mark.parametrize("start", [None, "2000Q1"])
def test_undated_rows_are_placed_where_they_repeat_the_old_and_nowhere_else(start, tmp_path):
    def rows(name, frame):
        return write(tmp_path / name, frame.to_csv(index=False))

    entry = {"path": rows("old.csv", GERMANY[:40])} | ({"start": start} if start else {})
    panel = Panel.from_frame(entry, SERIES)
    for first in (0, 17, 38):
        assert_array_equal(updated_panel(panel, rows("new.csv", GERMANY[first:])).data, GERMANY)
    adjusted = GERMANY + 0.01 * AUSTRIA[::-1].to_numpy()
    assert_allclose(updated_panel(panel, rows("new.csv", adjusted)).data, adjusted)
    for newer in (rows("new.csv", GERMANY[40:]), GERMANY[40:].reset_index(drop=True)):
        with pytest.raises(PanelError, match="no dates, and do not repeat"):
            updated_panel(panel, newer)


def test_rounded_rows_that_match_an_old_one_by_chance_are_not_placed_there():
    rounded = GERMANY.round(0).reset_index(drop=True)
    with pytest.raises(PanelError, match="no dates, and do not repeat"):
        updated_panel(Panel.from_frame(rounded[:40]), rounded[7:8].reset_index(drop=True))


def test_months_may_be_followed_by_quarters_and_quarters_by_months():
    quarterly = MONTHLY.groupby(MONTHS.asfreq("Q")).mean()
    by_month = Panel.from_frame(MONTHLY[:120], {"ip": "y"}, frequency="quarterly")
    assert_allclose(updated_panel(by_month, quarterly[38:42], MONTHLY[126:]).data, quarterly)
    by_quarter = Panel.from_frame(quarterly[:40], {"ip": "y"})
    with pytest.warns(IncompletePeriodWarning, match="do not count yet for ip"):
        later = updated_panel(by_quarter, MONTHLY[120:125])
    assert_allclose(updated_panel(later, MONTHLY[125:]).data, quarterly)


def test_days_add_up_to_their_months_however_they_arrive():
    days = pd.bdate_range("2005-01-01", "2010-03-31")
    rate = pd.DataFrame({"r": RNG.normal(size=len(days)).cumsum()}, days)
    panel = Panel.from_frame(rate[:"2010-01-13"], {"r": "r"}, frequency="quarterly")
    pieces = [rate["2010-01-14":"2010-01-14"], rate["2010-01-15":"2010-01-18"], rate["2010-01-19":]]
    later = updated_panel(Panel.from_json(panel.to_json()), *pieces)
    assert_allclose(later.data["r"], rate["r"].groupby(days.to_period("Q")).mean())
    rate.loc["2010-02-10"] = np.nan
    for newer in (rate, Panel.from_frame(rate, {"r": "r"}, frequency="quarterly")):
        withdrawn = updated_panel(later, newer)
        assert withdrawn.changes["withdrawn"].item() == 1
        assert_allclose(withdrawn.data["r"], rate["r"].groupby(days.to_period("Q")).mean())


def test_a_quarterly_series_of_a_monthly_panel_keeps_its_month():
    frame = MONTHLY.assign(gdp=MONTHLY["ip"].where(MONTHS.month % 3 == 0))
    panel = Panel.from_frame(frame[:120], {"ip": "y", "gdp": "y"}, frequency="monthly")
    assert_array_equal(updated_panel(panel, frame[120:]).data, frame)
    with pytest.raises(PanelError, match=r"gdp.*2010-01.*third month"):
        updated_panel(panel, frame.shift(-2)[120:])


def test_a_panel_file_may_name_just_the_new_rows(tmp_path):
    text = 'data = "m.csv"\nsample = ["2000Q1", "last"]\n'
    text += '[series.ip]\nconcept = "y"\ntransform = "demean"'
    path = write(tmp_path / "p.toml", text)
    MONTHLY[:120].to_timestamp().to_csv(tmp_path / "m.csv")
    panel = load_panel(path)
    MONTHLY[120:121].to_timestamp().to_csv(tmp_path / "m.csv")
    assert updated_panel(panel, path).data.equals(updated_panel(panel, MONTHLY[:121]).data)


def test_a_panel_that_took_one_month_for_its_quarter_is_refused():
    panel = Panel.from_frame(MONTHLY[:120], {"ip": "y"}, frequency="quarterly")
    with pytest.raises(PanelError, match="read as quarterly, and the fit's were monthly"):
        updated_panel(panel, Panel.from_frame(MONTHLY[120:121].to_timestamp(), {"ip": "y"}))


def test_an_earlier_fit_is_updated_where_nothing_is_ambiguous(tmp_path):
    series = {"y": "y", "ip": "y", "both": {"source": "y + pi", "concept": "y"}}
    panel = Panel.from_frame([GERMANY[:40], MONTHLY[:120]], series)
    expected = updated_panel(panel, [GERMANY[:41], MONTHLY[:121]]).data
    newer = [GERMANY[40:41], MONTHLY[120:121].to_timestamp()]
    assert_allclose(updated_panel(of_format_4(panel), newer).data, expected)
    with pytest.warns(DatarichWarning, match="only some of the columns of both"):
        updated_panel(of_format_4(panel), GERMANY[["y"]])


def test_an_earlier_fit_does_not_lose_a_quarter_whose_columns_came_apart():
    series = {"a": {"source": "y + ip", "concept": "y"}}
    panel = of_format_4(Panel.from_frame([GERMANY[:40], MONTHLY[:120]], series))
    later = updated_panel(panel, [GERMANY[:40], MONTHLY[:122]])
    with pytest.raises(PanelError, match='"ip" starts too late to give 2010Q1'):
        updated_panel(later, [GERMANY[40:41], MONTHLY[122:124]])
    value = updated_panel(later, [GERMANY[40:42], MONTHLY[120:124]]).data["a"]["2010Q1"]
    assert value == pytest.approx(GERMANY["y"]["2010Q1"] + MONTHLY["ip"][120:123].mean())


def test_an_earlier_fit_says_what_to_pass(tmp_path):
    panel = of_format_4(Panel.from_frame(GERMANY[:40], SERIES))
    assert_allclose(updated_panel(panel, long(tmp_path / "de.csv", DE=GERMANY)).data, GERMANY)
    for path, fix, option in (
        (long(tmp_path / "at.csv", AT=AUSTRIA), "where = ", {"where": {"geo": "AT"}}),
        (long(tmp_path / "all.csv", AT=AUSTRIA, DE=GERMANY), "where = ", {"where": {"geo": "AT"}}),
        (workbook(tmp_path / "a.xlsx", AT=AUSTRIA, DE=GERMANY), "sheet = ", {"sheet": "AT"}),
        (
            write(tmp_path / "rows.csv", AUSTRIA.to_csv(index=False)),
            "start = ",
            {"start": "2000Q1"},
        ),
    ):
        with pytest.raises(DataError, match=fix):
            updated_panel(panel, path)
        assert_allclose(updated_panel(panel, {"path": path, **option}).data, AUSTRIA)

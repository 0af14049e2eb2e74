"""Whatever the layout, the same series come back with the same dates."""

import csv
import gzip
import re
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest

from datarich.datafiles.table import find_columns
from datarich.errors import DataError, DatarichError, DatarichWarning
from datarich.panel import read_table
from tests.panel.samples import assert_same, clean_frame, write

NAMES = ["Aland", "Beeland", "Ceeland"]
SPELLINGS = {
    "Y": [str],
    "Q": [str, lambda p: f"{p.year}-Q{p.quarter}", lambda p: f"Q{p.quarter} {p.year}"],
    "M": [str, lambda p: f"{p.year}M{p.month:02}", lambda p: p.strftime("%Y %b").upper()],
}


def random_series(rng, frequency):
    start = pd.Period(f"{rng.integers(1950, 2010)}-{rng.integers(1, 13)}", frequency)
    index = pd.period_range(start, periods=rng.integers(26, 60))
    # Levels near 2000 could pass for years, and those near 40,000 for day numbers.
    values = rng.choice([0, 100, 2000, 40_000]) + 3 * rng.normal(size=(len(index), 3)).cumsum(0)
    values = values.round(rng.choice([0, 1, 2]))
    values[1:-1][rng.random((len(index) - 2, 3)) < 0.05] = np.nan
    return pd.DataFrame(values, index, NAMES)


def down(frame, date):
    return [["date", *frame], *([date(p), *row] for p, row in frame.iterrows())]


def long_form(frame, date):
    rows = [["X", "IDX", x, date(p), v, "A"] for x in frame for p, v in frame[x].dropna().items()]
    return [["DATAFLOW", "unit", "geo", "TIME_PERIOD", "OBS_VALUE", "OBS_STATUS"], *rows]


def long_by_date(frame, date):
    rows = [[date(p), x, v] for p, row in frame[::-1].iterrows() for x, v in row.items()]
    return [["when", "country", "output"], *rows]


def across(frame, date):
    rows = [[x, f"C{i}X", *frame[x]] for i, x in enumerate(frame)]
    return [["Table 1"], [], ["Name", "Code", *map(date, frame.index)], *rows, [], ["Source: us"]]


def across_with_flags(frame, date):
    head = ["TIME", *(cell for p in frame.index for cell in (date(p), ""))]
    return [head, *([x, *(cell for v in frame[x] for cell in (v, "p"))] for x in frame)]


def side_by_side(frame, date):
    parts = [down(frame[[x]].iloc[i:], date) for i, x in enumerate(frame)]
    frame.iloc[:1, 1] = frame.iloc[:2, 2] = np.nan
    return [
        [cell for part in parts for cell in [*(part[i] if i < len(part) else ["", ""]), ""]]
        for i in range(len(parts[0]))
    ]


def stacked(frame, date):
    return [row for x in frame for row in [*down(frame[[x]], date), []]]


def repeated_header(frame, date):
    return down(frame[:10], date) + down(frame[10:], date)


def stacked_header(frame, date):
    head = [["", "Output"], ["Title", *frame], ["Units", *["Index"] * 3]]
    return [*head, ["Series ID", "A1X", "B2X", "C3X"], *down(frame, date)[1:]]


LAYOUTS = [down, long_form, long_by_date, across, across_with_flags]
LAYOUTS += [side_by_side, stacked, repeated_header, stacked_header]


def save(folder, rows, kind):
    rows = [["" if cell != cell else cell for cell in row] for row in rows]
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(folder / "data.xlsx")
        return folder / "data.xlsx"
    with open(folder / "data.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return folder / "data.csv"


def series_of(table, label):
    (column,) = find_columns(table, label)
    return table.frame[column].dropna()


@pytest.mark.parametrize("frequency", "YQM")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_back_its_series(tmp_path, layout, frequency):
    for seed in range(8):
        rng = np.random.default_rng([seed, LAYOUTS.index(layout), ord(frequency)])
        frame, date = random_series(rng, frequency), rng.choice(SPELLINGS[frequency])
        table = read_table(save(tmp_path, layout(frame, date), ("csv", "xlsx")[seed % 2]))
        assert len(table.frame.columns) == 3
        for name in NAMES:
            found, expected = series_of(table, name), frame[name].dropna()
            assert found.index.equals(expected.index), seed
            np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_damaged_layout_is_read_or_refused_in_plain_words(tmp_path, layout):
    rng, outcomes = np.random.default_rng(LAYOUTS.index(layout)), set()
    junk = ["", "2001", "2001Q5", "Jan", "Q1", "x", "1e999", ":", "date", "1,5", "Value", "#"]
    for _ in range(60):
        frame = random_series(rng, rng.choice(list("YQM")))[:8]
        rows = [list(row) for row in layout(frame.copy(), str)]
        for _ in range(rng.integers(1, 5)):
            row, action = rows[i := rng.integers(len(rows))], rng.integers(4)
            if action == 0:
                del row[rng.integers(len(row) + 1) :]
            elif action == 1:
                rows.insert(rng.integers(len(rows)), list(row))
            elif action == 2:
                del rows[i]
            elif row:
                row[rng.integers(len(row))] = str(rng.choice(junk))
            rows = rows or [["x"]]
        try:
            outcomes.add(len(read_table(save(tmp_path, rows, "csv")).frame) > 0)
        except DatarichError as error:
            assert "data.csv" in str(error)
    assert outcomes == {True}


@pytest.mark.parametrize(("frequency", "parts"), [("M", 12), ("Q", 4)])
@pytest.mark.parametrize("turned", [False, True])
def test_a_grid_of_years(tmp_path, frequency, parts, turned):
    series = clean_frame(frequency, "1997-01", 5 * parts)["GDP"]
    names = [p.strftime("%b" if parts == 12 else "Q%q") for p in series.index[:parts]]
    rows = [["Year", *names], *([year, *x] for year, x in series.groupby(series.index.year))]
    table = read_table(save(tmp_path, list(zip(*rows, strict=True)) if turned else rows, "csv"))
    assert_same(table.frame, series.to_frame("value"))


def test_each_frequency_keeps_its_own_dates(tmp_path):
    frames = {x: clean_frame(x, "1997-01")[["GDP"]] + i for i, x in enumerate("YQM")}
    rows = [row for x, frame in frames.items() for row in down(frame, SPELLINGS[x][-1])[1:]]
    path = save(tmp_path, [["Title", "GDP"], *rows], "csv")
    assert_same(read_table(path).frame, frames["Q"])
    for word, code in {"annual": "Y", "monthly": "M"}.items():
        assert_same(read_table(path, where={"frequency": word}).frame, frames[code])


def test_a_table_of_another_frequency_is_not_left_out_in_silence(tmp_path):
    left, right = clean_frame()[["GDP"]], clean_frame("Y")[["jobs"]]
    rows = [[*a, "", *b] for a, b in zip(down(left, str), down(right, str), strict=True)]
    path = save(tmp_path, rows, "xlsx")
    with pytest.warns(DatarichWarning, match=r"annual series jobs.*where"):
        assert_same(read_table(path).frame, left)
    assert_same(read_table(path, range="D1:E25").frame, right)


def test_where_takes_codes_labels_and_lists_and_names_what_it_cannot_find(tmp_path):
    frame = clean_frame().set_axis(["AA: Aland", "BB: Beeland", "CC: Ceeland"], axis=1)
    path = save(tmp_path, long_form(frame, str), "csv")
    for label in ("CC", "ceeland", "CC: Ceeland"):
        np.testing.assert_array_equal(
            read_table(path, where={"geo": label}).frame, frame.iloc[:, 2:]
        )
    assert read_table(path, where={"geo": ["AA", "CC"]}).frame.shape == (24, 2)
    with pytest.raises(DataError, match=r'no key "goe".*geo'):
        read_table(path, where={"goe": "AA"})
    with pytest.raises(DataError, match='no series has the geo "DD"'):
        read_table(path, where={"geo": ["AA", "DD"]})


def test_two_values_for_one_date_are_refused(tmp_path):
    rows = long_form(clean_frame(), str)
    path = save(tmp_path, [*rows, [*rows[3][:4], 1.0, "A"]], "csv")
    with pytest.warns(DatarichWarning, match='"GDP" has two values for 1997Q4'):
        assert "GDP" not in read_table(path).frame


def test_columns_of_one_name_are_numbered_with_a_notice(tmp_path):
    with pytest.warns(DatarichWarning, match="read as x, x.1"):
        table = read_table(write(tmp_path, "date,x,x\n2000Q1,1,2\n2000Q2,2,1"))
    assert table.frame.to_dict("list") == {"x": [1, 2], "x.1": [2, 1]}


def test_the_line_for_a_workbook_of_several_sheets_can_be_pasted(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        for name in ('a "first"', "second"):
            clean_frame().rename(index=str).to_excel(book, sheet_name=name)
    with pytest.raises(DataError) as caught:
        read_table(path)
    options = tomllib.loads(re.search(r"data = \{.*\}", str(caught.value))[0])["data"]
    assert_same(read_table(options.pop("path"), **options).frame, clean_frame())


@pytest.mark.parametrize(("frequency", "form"), [("Q", "tq"), ("M", "tm"), ("Y", "ty")])
@pytest.mark.parametrize("version", [114, 118])
def test_stata_files_with_their_dates_and_labels(tmp_path, frequency, form, version):
    frame = clean_frame(frequency)
    frame.to_timestamp().rename_axis("t").to_stata(
        tmp_path / "d.dta", convert_dates={"t": form}, version=version,
        variable_labels={"GDP": "Real output"},
    )  # fmt: skip
    table = read_table(tmp_path / "d.dta")
    assert_same(table.frame, frame)
    assert find_columns(table, "real output") == ["GDP"]


def test_parquet_files_wide_and_long(tmp_path):
    frame, path = clean_frame(), tmp_path / "d.parquet"
    frame.to_parquet(path)
    assert_same(read_table(path).frame, frame)
    frame.to_timestamp().rename_axis("date").reset_index().melt("date").to_parquet(path)
    assert_same(read_table(path).frame, frame)


@pytest.mark.parametrize("kind", ["dta", "parquet", "gz"])
def test_a_stored_file_that_is_cut_short_is_refused(tmp_path, kind):
    frame, path = clean_frame().to_timestamp(), tmp_path / f"d.{kind}"
    if kind == "gz":
        path.write_bytes(gzip.compress(frame.to_csv().encode()))
    else:
        getattr(frame, {"dta": "to_stata", "parquet": "to_parquet"}[kind])(path)
    assert_same(read_table(path).frame, clean_frame())
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(DataError, match="damaged"):
        read_table(path)


def test_numbered_months_along_a_row(tmp_path):
    frame = random_series(np.random.default_rng(0), "M")
    table = read_table(save(tmp_path, across(frame, lambda p: p.strftime("%Y%m")), "csv"))
    assert series_of(table, "Beeland").equals(frame["Beeland"].dropna())


def test_a_flagged_number_is_no_date(tmp_path):
    rows = [["unit,geo\\time", "2003 ", "2002 ", "2001 "]]
    rows += [
        [f"N,{x}", f"{2010 + i} e", f"{3010 + i} e", f"{2020 + i} p"] for i, x in enumerate("AB")
    ]
    with pytest.warns(DatarichWarning, match="flag"):
        found = series_of(read_table(save(tmp_path, rows, "csv")), "B")
    assert found.to_dict() == dict(
        zip(pd.period_range("2001", periods=3, freq="Y"), [2021, 3011, 2011], strict=True)
    )


def by_year_and_month(frame, year):
    rows = [[year(p), p.strftime("%B"), *row] for p, row in frame.iterrows()]
    return [["", "", *frame], *rows]


@pytest.mark.parametrize(
    "year",
    [
        lambda p: p.year,
        lambda p: p.year if p.month == 7 else "",
        lambda p: {1: f"平成{p.year - 1988}年", 2: p.year, 4: "see note"}.get(p.month, ""),
    ],
)
def test_years_beside_months_in_a_table_whose_length_is_in_step_with_them(tmp_path, year):
    index = pd.period_range("1989-01", periods=360, freq="M")
    frame = pd.DataFrame(np.random.default_rng(0).random((360, 3)).round(3), index, NAMES)
    table = read_table(save(tmp_path, by_year_and_month(frame, year), "csv"))
    pd.testing.assert_frame_equal(table.frame, frame)


def test_months_with_no_years_are_not_read_as_undated(tmp_path):
    rows = by_year_and_month(random_series(np.random.default_rng(0), "M"), lambda p: "")
    with pytest.raises(DataError, match="column B holds months or quarters"):
        read_table(save(tmp_path, rows, "csv"))


def test_values_that_look_like_years_do_not_start_a_table(tmp_path):
    frame = random_series(np.random.default_rng(0), "Q")
    frame["Beeland"] = np.random.default_rng(1).integers(1690, 2100, len(frame)).astype(float)
    rows = [[x, "31/03/2023", *frame[x]] for x in frame]
    rows = [["Name", "Updated", *map(str, frame.index)], *rows]
    assert series_of(read_table(save(tmp_path, rows, "xlsx")), "Beeland").equals(frame["Beeland"])


def test_a_table_of_flags_under_the_data(tmp_path):
    frame = random_series(np.random.default_rng(0), "M")
    flags = [["date", *NAMES], *([str(p), "", "R", ""] for p in frame.index)]
    with pytest.warns(DatarichWarning, match="has no numbers, and is passed over"):
        table = read_table(save(tmp_path, [*down(frame, str), [], ["REVISIONS"], *flags], "csv"))
    pd.testing.assert_frame_equal(table.frame, frame)


def test_years_before_1000_are_passed_over_with_a_word(tmp_path):
    years = [1, 730, 1600, *range(1700, 1900)]
    rows = [["land", "year", "gdp"], *([x, y, y / 8] for x in NAMES for y in years)]
    with pytest.warns(DatarichWarning, match='periods such as "1" are passed over'):
        found = series_of(read_table(save(tmp_path, rows, "csv")), "Beeland")
    assert found.index.year.tolist() == years[2:] == (8 * found).tolist()


def test_a_code_ends_a_long_title_but_not_a_short_one(tmp_path):
    title = "Monthly rate of the banks of Aland on loans to households, not adjusted [a]   ZZAB12"
    frame = random_series(np.random.default_rng(0), "M").set_axis(
        [title, "Log GDPC12", "x"], axis=1
    )
    table = read_table(save(tmp_path, down(frame, str), "csv"))
    assert series_of(table, "ZZAB12").equals(frame[title].dropna()) and not find_columns(
        table, "GDPC12"
    )


def whole_years(frequency="M"):
    index = pd.period_range("2001-01", "2005-12", freq=frequency)
    return pd.DataFrame(np.random.default_rng(0).random((len(index), 3)).round(3), index, NAMES)


def test_one_series_that_only_its_titles_name(tmp_path):
    series = whole_years()["Aland"]
    rows = [["Table 7"], ["Prices"], ["Mês", ""], *([str(p), x] for p, x in series.items())]
    rows[3][1] = "///"
    assert series_of(read_table(save(tmp_path, rows, "csv")), "Prices").equals(series[1:])


def test_blocks_with_a_column_for_each_year(tmp_path):
    frame = whole_years()
    months = "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь"
    rows = [["Prices"], ["", *range(2001, 2006)]]
    for name in NAMES:
        rows += [[name], *([x, *frame[name].iloc[i::12]] for i, x in enumerate(months.split()))]
    table = read_table(save(tmp_path, rows, "xlsx"))
    assert all(series_of(table, name).equals(frame[name]) for name in NAMES)
    assert len(find_columns(table, "Prices")) == 3


def test_a_first_row_of_data_is_no_header(tmp_path):
    rows = [["Total", 2001 + i, *row] for i, row in enumerate(whole_years().to_numpy()[:9])]
    with pytest.raises(DataError, match="line 1: the data start with no header"):
        read_table(save(tmp_path, rows, "csv"))


def with_regimes(folder, regimes):
    """Aland always has a peg. The other two have a peg or a float in each of the five years."""
    frame, words = whole_years("Y"), [{"p": "peg", "f": "float"}[x] for x in regimes]
    rows = [[p.year, x, words[p.year - 2001], v] for x in frame for p, v in frame[x].items()]
    rows = [[year, x, "peg" if x == "Aland" else word, v] for year, x, word, v in rows]
    return frame, read_table(save(folder, [["year", "land", "regime", "cpi"], *rows], "csv"))


def test_a_word_that_comes_and_goes_does_not_split_a_series(tmp_path):
    frame, table = with_regimes(tmp_path, "ppfpp")
    assert len(table.frame.columns) == 3
    assert all(series_of(table, name).equals(frame[name]) for name in NAMES)


def test_a_word_that_changes_for_good_starts_another_series(tmp_path):
    frame, table = with_regimes(tmp_path, "ppfff")
    assert len(table.frame.columns) == 5
    assert series_of(table, "Aland").equals(frame["Aland"])
    for name in NAMES[1:]:
        assert series_of(table, f"{name}.peg").equals(frame[name].iloc[:2])
        assert series_of(table, f"{name}.float").equals(frame[name].iloc[2:])


def test_where_takes_a_frequency_as_the_file_writes_it(tmp_path):
    rows = [[f, str(p), x] for f in "MQ" for p, x in whole_years(f)["Aland"].items()]
    path = save(tmp_path, [["FREQUENCY", "TIME", "Value"], *rows], "csv")
    found = series_of(read_table(path, where={"FREQUENCY": "M"}), "Value")
    assert found.equals(whole_years()["Aland"])


def test_text_in_apostrophes(tmp_path):
    frame = whole_years("Q")
    rows = (f"{x},{p},{v},'Real, dell\"'anno',E\n" for x in frame for p, v in frame[x].items())
    path = write(tmp_path, "geo,TIME_PERIOD,OBS_VALUE,about,unit\n" + "".join(rows))
    assert series_of(read_table(path), "Beeland Real, dell'anno").equals(frame["Beeland"])


def test_months_and_then_years_as_numbers(tmp_path):
    months, years = whole_years(), whole_years("Y")
    rows = [["Made by us, with care."], [], *down(months, lambda p: p.strftime("%Y%m"))]
    rows += [[], ["Annual"], *down(years, str)]
    rows = [["", *row[1:]] if row[:1] == ["date"] else row for row in rows]
    table = read_table(save(tmp_path, rows, "csv"))
    assert table.frame.equals(months) and table.others[0].frame.equals(years)


def test_a_summary_under_a_caption_is_passed_over_and_a_row_that_lost_its_date_is_not(tmp_path):
    data = ["Month,AK,AL", *(f"1975M{i:02},{i}.5,{i}.25" for i in range(1, 13))]
    (path := tmp_path / "d.csv").write_text("\n".join([*data, ",,", "Change,,", ",0.1,0.2"]))
    with pytest.warns(DatarichWarning, match="line 16: this row below the data"):
        assert list(read_table(path).frame["AK"]) == [i + 0.5 for i in range(1, 13)]
    path.write_text("\n".join([*data, ",0.1,0.2"]))
    with pytest.raises(DataError, match="line 14: the row has numbers but no date"):
        read_table(path)


@pytest.mark.parametrize("form", ['"2,00{}"', "2.00{}", "2 00{}", "200{}.0"])
def test_years_that_are_formatted_as_numbers_are_still_dates(tmp_path, form):
    rows = [f"{key},{form.format(i)},{i}.5" for key in ("AA", "BB") for i in range(6)]
    (path := tmp_path / "d.csv").write_text("\n".join(["geo,TIME,Value", *rows]))
    series = read_table(path).frame["BB"]
    assert {str(year): x for year, x in series.items()} == {f"200{i}": i + 0.5 for i in range(6)}


def year_by_month(path, months, first="0"):
    rows = [["Year", *(f"M{month:02}" for month in months)]]
    rows += [[f"{year}.0", *(f"{year}{month:02}.5" for month in months)] for year in (2001, 2002)]
    rows[1][1] += first
    path.write_text("\n".join(map(",".join, rows)))
    return path


@pytest.mark.parametrize("months", [range(12, 0, -1), range(1, 12)])
def test_a_grid_may_have_its_months_in_any_order_or_lack_one(tmp_path, months):
    series = read_table(year_by_month(tmp_path / "d.csv", months)).frame["value"].dropna()
    assert len(series) == 2 * len(months)
    assert list(series) == [100 * date.year + date.month + 0.5 for date in series.index]


def test_a_flaw_that_costs_a_whole_frequency_is_named(tmp_path):
    with pytest.warns(DatarichWarning) as notices:
        read_table(year_by_month(tmp_path / "d.csv", range(1, 13), " or so"))
    assert any('"value"' in (x := str(n.message)) and "line 2" in x for n in notices)

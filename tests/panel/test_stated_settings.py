"""A panel states what its data leave open, and none of its keys is passed over."""

import pandas as pd
import pytest

import datarich as dr
from datarich.datafiles.loading import DataFile
from datarich.errors import PanelError
from datarich.panel.starter import starter
from tests.panel.samples import as_lines, random_frame, write

QUARTERS = random_frame(20, "q")
MONTHS = random_frame(60, "y").set_axis(pd.period_range("1980-01", periods=60, freq="M"))
DAYS = random_frame(1827, "y").set_axis(pd.date_range("1980-01-01", "1984-12-31"))


@pytest.mark.parametrize("data", [MONTHS, DAYS, [MONTHS, DAYS.add_prefix("daily_")]])
@pytest.mark.parametrize("sample", [None, ["1980", "1984"], ["1980-01-01", "last"]])
def test_monthly_and_daily_data_need_a_frequency(data, sample):
    with pytest.raises(PanelError, match='Add frequency = "monthly", or frequency = "quarterly"'):
        dr.Panel.from_frame(data, sample=sample)
    for frequency, periods in (("monthly", 60), ("quarterly", 20)):
        assert len(dr.Panel.from_frame(data, sample=sample, frequency=frequency).data) == periods


@pytest.mark.parametrize(
    ("keys", "periods"),
    [
        ({"sample": ["1980-01", "last"]}, 60),
        ({"sample": ["1980Q1", "last"]}, 20),
        ({"information": {"data": QUARTERS}}, 20),
    ],
)
def test_the_sample_or_a_quarterly_series_settles_it(keys, periods):
    assert len(dr.Panel.from_frame(MONTHS, {"y": "y"}, **keys).data) == periods


MIXED = MONTHS.assign(q=MONTHS["y"][::3])


def test_a_quarterly_series_in_a_monthly_file_settles_it_if_it_is_used():
    assert len(dr.Panel.from_frame(MIXED).data) == 20
    with pytest.raises(PanelError, match="all its data are monthly"):
        dr.Panel.from_frame(MIXED, {"y": "y"})


def starter_for(folder, data, varobs=""):
    model = dr.parse_model(f"var y; varexo e; model; y = 0.5*y(-1) + e; end; {varobs}")
    return starter(model, DataFile(write(folder, as_lines(data))), folder)


@pytest.mark.parametrize(("data", "varobs"), [(MONTHS, ""), (DAYS, ""), (DAYS, "varobs y;")])
def test_a_starter_does_not_guess_the_frequency(tmp_path, data, varobs):
    text = starter_for(tmp_path, data, varobs)
    with pytest.raises(PanelError, match="how long a period of the model is"):
        dr.load_panel(write(tmp_path, text, "start.toml"))
    for frequency, periods in (("monthly", 60), ("quarterly", 20)):
        chosen = text.replace(f'# frequency = "{frequency}"', f'frequency = "{frequency}"')
        assert len(dr.load_panel(write(tmp_path, chosen, "start.toml")).data) == periods


@pytest.mark.parametrize(
    ("data", "varobs", "periods"), [(MONTHS, "varobs y;", 60), (MIXED, "", 20)]
)
def test_a_starter_states_a_frequency_that_is_known(tmp_path, data, varobs, periods):
    text = starter_for(tmp_path, data, varobs)
    assert len(dr.load_panel(write(tmp_path, text, "start.toml")).data) == periods


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('data = "data.csv"\ndefaults.transform = ["diff"]\n[information]', "Move it under"),
        ('data = ["data.csv", { range = "A1:B9" }]', "`range` needs a `path`"),
        ('data = [{ note = "One." }, { note = "Another." }]', "two entries have no `path`"),
        ('series.q = { concept = "y", data = "data.csv" }', "would not be read"),
    ],
)
def test_what_would_have_no_effect_is_refused(tmp_path, text, message):
    write(tmp_path, as_lines(QUARTERS))
    with pytest.raises(PanelError, match=message):
        dr.load_panel(write(tmp_path, text, "panel.toml"), data=QUARTERS)

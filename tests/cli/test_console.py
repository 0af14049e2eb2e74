"""Tables are plain text, whole, whatever the terminal and whatever their names hold."""

import pandas as pd

from datarich.cli.console import show_table


def test_a_table_is_plain_and_whole_in_a_narrow_coloured_terminal(capsys, monkeypatch):
    for name, value in {"COLUMNS": "20", "FORCE_COLOR": "1", "TERM": "dumb"}.items():
        monkeypatch.setenv(name, value)
    names = ["[bold]y[/bold]", "[/x] :smile:", "long " * 60 + "name"]
    frame = pd.DataFrame({"[red]mean": [-1.5, 20.25, 3.0]}, pd.Index(names, name="series"))
    show_table(frame, 2)
    rows = zip(["series", *names], ["[red]mean", "-1.50", "20.25", "3.00"], strict=True)
    assert capsys.readouterr().out == "".join(f"{a:<304}  {b:>9}\n" for a, b in rows)


def test_columns_line_up_beside_wide_characters(capsys):
    show_table(pd.DataFrame({"n": [1, 22]}, pd.Index(["国内", "y"], name="name")))
    assert capsys.readouterr().out == "name   n\n国内   1\ny     22\n"

"""What the studies share, on a toy study whose fits converge or fall short as they are told."""

import json
import shutil
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest

import datarich as dr
from datarich.errors import ConvergenceWarning, DatarichWarning, FindingWarning, notify
from datarich.outputs import CHECKSUMS
from tests.experiments.scripts import TINY, page_in, script

real = script("measurement_error")
studies = real._studies


class Toy:
    """A fit's value is its seed plus its unit, or a million if it falls short."""

    def __init__(self, short=(), stop=None):
        self.short, self.stop, self.made = short, stop, []
        self.study = replace(
            real.STUDY,
            name="toy",
            arms=["a", "b"],
            replications=4,
            tables=["values"],
            prepare=lambda _: self.work,
            findings=lambda tables, _: [f"The mean is {tables['values']['value'].mean():g}."],
            details=lambda page, tables, left_out: f"Details without {left_out}.",
        )
        self.run = lambda out, **options: self.study.run(out, **{"workers": 1} | options)

    def work(self, estimate, seed, unit, arm):
        if (unit, arm) == self.stop:
            raise KeyboardInterrupt
        self.made.append((unit, arm))
        self.options, converged = estimate.keywords, (unit, arm) not in self.short
        message = "Converged." if converged else "Stuck in a corner. To try: a longer run."
        if not converged:
            notify(f"toy: {message}", ConvergenceWarning)
            notify("Something else.", FindingWarning)
        quality = {"worst_rhat": 1.0, "least_ess": 500, "divergences": 0}
        fit = SimpleNamespace(
            convergence=SimpleNamespace(converged=converged, message=message, **quality)
        )
        return fit, {"values": [{"value": seed + unit if converged else 1e6}]}


@pytest.fixture
def stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Toy(stop=(2, "b")).run(tmp_path, seed=10, draws=20)
    return tmp_path


def test_fits_have_the_default_length(tmp_path):
    (toy := Toy()).run(tmp_path)
    assert [toy.options[name] for name in ("draws", "warmup", "chains")] == [None] * 3
    assert set(toy.options["accept"]) == {"scale", "mean", "outliers"}
    assert "8 of the 8 fits meet" in page_in(tmp_path) and "can select" not in page_in(tmp_path)


def test_a_short_fit_takes_its_whole_replication_out(tmp_path, capsys):
    Toy(short=[(3, "b")]).run(tmp_path)
    for text in (page_in(tmp_path), capsys.readouterr().out):
        assert "The mean is 2." in text and "1 fell short" in text and "can select" in text
        assert "Replication 3, b: Stuck in a corner." in text and "To try" not in text
    values = pd.read_csv(tmp_path / "values.csv")
    assert list(values["converged"]) == ["yes"] * 7 + ["no"]
    assert list(values["used"]) == ["yes"] * 6 + ["no"] * 2


@pytest.mark.parametrize(("count", "good"), [(4, 0), (2, 1), (5, 2)])
def test_too_few_converged_replications_give_no_conclusion(tmp_path, capsys, count, good):
    Toy(short=[(unit, "a") for unit in range(good, count)]).run(tmp_path, replications=count)
    for text in (page_in(tmp_path), capsys.readouterr().out):
        assert "No conclusion is drawn" in text
        assert "The mean is" not in text and "Details" not in text
    assert "Least ESS, median" in page_in(tmp_path)
    assert list(pd.read_csv(tmp_path / "values.csv")["used"]) == ["no"] * 2 * count


def test_only_the_counted_warning_is_held_back(tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DatarichWarning)
        Toy(short=[(3, "b")]).run(tmp_path)
    notices = [
        (str(w.message), w.category) for w in caught if isinstance(w.message, DatarichWarning)
    ]
    assert notices == [("Something else.", FindingWarning)]


def test_resuming_keeps_the_finished_fits_and_the_settings(stopped):
    (toy := Toy()).run(stopped, resume=True)
    assert toy.made == [(2, "b"), (3, "a"), (3, "b")] and toy.options["draws"] == 20
    assert "The mean is 11.5." in page_in(stopped)
    (toy := Toy()).run(stopped, resume=True, replications=5, seed=10)
    assert toy.made == [(4, "a"), (4, "b")] and "The mean is 12." in page_in(stopped)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "unfinished study.*--resume.*--overwrite"),
        ({"resume": True, "seed": 2}, "--seed is 2, and was 10.*--overwrite"),
        ({"resume": True, "draws": 30}, "--draws is 30, and was 20.*--overwrite"),
        ({"resume": True, "chains": 2}, "--chains is 2, and was not given"),
        ({"overwrite": True, "draws": 0}, "--draws must be 1 or more"),
    ],
)
def test_a_refusal_costs_no_saved_work(stopped, options, cause):
    with pytest.raises(dr.DatarichError, match=cause):
        Toy().run(stopped, **options)
    (toy := Toy()).run(stopped, resume=True)
    assert len(toy.made) == 3


def test_fits_of_another_version_are_not_mixed_in(stopped, monkeypatch):
    monkeypatch.setattr(dr, "__version__", "99")
    with pytest.raises(dr.DatarichError, match="this is datarich 99"):
        Toy().run(stopped, resume=True)


@pytest.mark.parametrize("options", [{}, {"resume": True, "seed": 1}])
def test_overwriting_starts_afresh(stopped, options):
    (toy := Toy()).run(stopped, overwrite=True, **options)
    assert len(toy.made) == 8 and "The mean is 2.5." in page_in(stopped)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(folder, cause, toy=None, **options):
    """Check that a run is refused before any fit is made, and leaves every file as it was."""
    before, toy = contents(folder), toy or Toy()
    with pytest.raises(dr.DatarichError, match=cause):
        toy.run(folder, **options)
    assert toy.made == [] and contents(folder) == before


def test_a_finished_study_is_replaced_only_if_asked(tmp_path):
    Toy().run(tmp_path)
    refused(tmp_path, "finished study.*--resume.*--overwrite", seed=10)
    refused(tmp_path, "--workers must", overwrite=True, workers=0)
    Toy().run(tmp_path, seed=10, overwrite=True)
    assert "The mean is 11.5." in page_in(tmp_path)


def test_a_finished_study_s_tables_are_kept_from_other_writers(tmp_path):
    Toy().run(tmp_path)
    other = Toy()
    other.study = replace(other.study, name="other")
    refused(tmp_path, "fits.csv.*values.csv.*--overwrite", other, resume=True)
    with pytest.raises(dr.DatarichError, match="--overwrite"):
        dr.to_csv(pd.Series([1.0]), tmp_path / "fits.csv")
    shutil.rmtree(tmp_path / "toy.checkpoint")
    refused(tmp_path, "fits.csv.*--overwrite")


@pytest.mark.parametrize("name", ["values.csv", "report.html", "toy.checkpoint/notes.txt"])
def test_a_study_replaces_no_file_of_the_user_s(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    refused(tmp_path, "--overwrite")
    refused(tmp_path, "--overwrite", resume=True)
    Toy().run(tmp_path, overwrite=True)
    assert "The mean is 2.5." in page_in(tmp_path)


def test_a_table_that_was_edited_is_the_user_s(tmp_path):
    Toy().run(tmp_path)
    (tmp_path / "values.csv").write_text("edited")
    refused(tmp_path, "values.csv.*--overwrite", resume=True, replications=5)
    (toy := Toy()).run(tmp_path, resume=True, overwrite=True, replications=5)
    assert len(toy.made) == 2


def test_a_study_with_no_checksums_can_be_extended(tmp_path):
    Toy().run(tmp_path)
    (tmp_path / CHECKSUMS).unlink()
    header = json.loads((path := tmp_path / "toy.checkpoint" / "study.json").read_text())
    del header["checksums"]
    path.write_text(json.dumps(header))
    Toy().run(tmp_path, resume=True, replications=5)
    assert len(pd.read_csv(tmp_path / "values.csv")) == 10


@pytest.mark.parametrize(("options", "count"), [({}, 1), ({"warmup": 9}, 1), ({"draws": 20}, 0)])
def test_only_a_fit_that_stopped_by_itself_counts_as_giving_up(tmp_path, options, count):
    assert Toy(short=[(3, "b")]).run(tmp_path, **options) == count
    assert Toy().run(tmp_path, resume=True) == count
    assert Toy().run(tmp_path, overwrite=True) == 0


def test_a_study_that_never_began_blocks_nothing(tmp_path):
    with pytest.raises(dr.DatarichError, match="only one of workers"):
        Toy().run(tmp_path, scheduler="unused")
    Toy().run(tmp_path)


def test_damaged_files(stopped):
    next(stopped.glob("*/*/0_a.json")).write_text('{"fits": [')
    (toy := Toy()).run(stopped, resume=True)
    assert toy.made == [(0, "a"), (2, "b"), (3, "a"), (3, "b")]
    (stopped / "toy.checkpoint" / "study.json").write_text("[]")
    with pytest.raises(dr.DatarichError, match=r"damaged.*--overwrite"):
        Toy().run(stopped, resume=True)
    Toy().run(stopped, overwrite=True)


def test_workers_without_the_disk_are_saved_in_rounds(tmp_path, monkeypatch):
    def elsewhere(function, items, **_):
        (tmp_path / "out").rename(tmp_path / "hidden")
        try:
            return [function(item) for item in items]
        finally:
            assert not (tmp_path / "out").exists()
            shutil.move(tmp_path / "hidden", tmp_path / "out")

    monkeypatch.setattr(dr, "parallel_map", elsewhere)
    with pytest.raises(KeyboardInterrupt):
        Toy(stop=(2, "b")).run(tmp_path / "out", scheduler="mock")
    (toy := Toy()).run(tmp_path / "out", scheduler="mock", resume=True)
    assert len(toy.made) == 8 - studies.FITS_A_ROUND and "out" not in toy.options
    assert "The mean is 2.5." in page_in(tmp_path / "out")


def test_a_killed_study_resumes_to_the_same_results(tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    real.run(whole, replications=2, **TINY)
    command = [sys.executable, "-m", "datarich", "run", "measurement_error", f"--out={broken}"]
    command += ["--replications=2", *(f"--{name}={value}" for name, value in TINY.items())]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not any(broken.glob("*/*/1_*.nc.checkpoint")):
            time.sleep(0.005)
        process.kill()
    assert 4 <= len(list(broken.glob("*/*/[!.]*.json"))) < 8
    real.run(broken, resume=True, workers=1)
    for name in ("parameters.csv", "shocks.csv", "fits.csv", "report.html"):
        assert (broken / name).read_bytes() == (whole / name).read_bytes()
    assert {path.suffix for path in broken.glob("*/*/[!.]*")} == {".json"}

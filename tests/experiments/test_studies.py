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
from datarich.errors import DatarichWarning, notify
from tests.experiments.scripts import TINY, page_in, script

real = script("measurement_error")
studies = real._studies


def pretend(out, short=()):
    """Rewrite a finished study's saved verdicts: all converged, but for the files in `short`."""
    for path in out.glob("*.checkpoint/*/*.json"):
        rows = json.loads(path.read_text())
        rows["fits"][0]["converged"] = path.stem not in short
        path.write_text(json.dumps(rows))


class Toy:
    """A fit's value is its seed plus its unit, or a million if it falls short."""

    def __init__(self, short=(), stop=None):
        self.short, self.stop, self.made = short, stop, []
        self.study = replace(
            real.STUDY,
            name="toy",
            arms=["a", "b"],
            replications=4,
            prepare=lambda out: self.work,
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
            notify(f"toy: {message}")
            notify("Something else.")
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
    assert [str(w.message) for w in caught if w.category is DatarichWarning] == ["Something else."]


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


def test_a_finished_study_can_be_repeated(tmp_path):
    Toy().run(tmp_path)
    Toy().run(tmp_path, seed=10)
    assert "The mean is 11.5." in page_in(tmp_path)


def test_a_study_that_never_began_blocks_nothing(tmp_path):
    with pytest.raises(dr.DatarichError, match="workers"):
        Toy().run(tmp_path, workers=0)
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

"""A standard stream that is closed or full loses no file, and hides no failure."""

import os
import subprocess
import sys

import pytest

import datarich as dr
from tests.cli.problem import launch, problem, write_files

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs Unix file descriptors")

# A command that prints more than any buffer holds, writes a file, and then ends as it is told.
SCRIPT = """
import pathlib, sys
from datarich import DatarichError, cli

def execute(options):
    for stream in (sys.stdout, sys.stderr):
        print("text " * 100_000, file=stream)
    pathlib.Path("result").touch()
    print("The last line stays in the buffer.")
    if options.model == "2":
        raise DatarichError("it failed.")
    return int(options.model)

cli.solve.execute = execute
sys.exit(cli.main(["solve", sys.argv[1]]))
"""


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def toy(folder, status, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command = [sys.executable, "-c", SCRIPT, str(status)]
    done = subprocess.run(command, cwd=folder, text=True, check=False, **streams)
    assert (folder / "result").exists()
    return done


@pytest.mark.parametrize("status", [0, 2, 3])
@pytest.mark.parametrize("closed", [["stdout"], ["stderr"], ["stdout", "stderr"]])
def test_a_closed_pipe_changes_no_status(tmp_path, closed_pipe, status, closed):
    done = toy(tmp_path, status, **dict.fromkeys(closed, closed_pipe))
    assert done.returncode == status
    if "stderr" not in closed:
        assert done.stderr.replace("text ", "").strip() == (
            "error: it failed." if status == 2 else ""
        )


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_is_lost_on_a_full_disk_is_a_failure(tmp_path):
    with open("/dev/full", "w") as full:
        done = toy(tmp_path, 0, stdout=full)
        assert done.returncode == 2 and "error: output: No space left" in done.stderr
        assert toy(tmp_path, 0, stderr=full).returncode == 0


def test_help_into_a_closed_pipe(closed_pipe):
    process = launch("--help", stdout=closed_pipe)
    assert process.communicate()[1] == "" and process.returncode == 0


def test_a_nowcast_writes_its_page(tmp_path, closed_pipe):
    write_files(tmp_path)
    model, panel = problem()
    dr.find_mode(model, panel.until("1998Q4"), starts=1, progress=False).save(tmp_path / "m.json")
    line = "nowcast m.json --data data.csv --csv --out page.html"
    streams = {"stdout": closed_pipe, "stderr": closed_pipe}
    process = launch(*line.split(), cwd=tmp_path, environment={"PYTHONUNBUFFERED": "1"}, **streams)
    assert process.wait() == 0 and "Nowcast from small" in (tmp_path / "page.html").read_text(
        "utf-8"
    )


def test_workers_start_when_there_are_no_streams_at_all(tmp_path):
    write_files(tmp_path)
    line = "estimate small.mod small.toml --out a.nc --draws 5 --warmup 5 --chains 2 --workers 2"
    process = launch(*line.split(), cwd=tmp_path, preexec_fn=lambda: os.closerange(0, 3))
    process.communicate()
    assert process.returncode == 0 and dr.load_fit(tmp_path / "a.nc").draws.shape[:2] == (2, 5)

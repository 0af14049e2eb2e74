"""Every request here goes to a server that the test starts on loopback."""

import hashlib
import socket
import sys
import threading
from html import unescape
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import datarich as dr
from datarich.cli import main
from datarich.datafiles import download
from tests.experiments.scripts import script
from tests.outside import shared_file

CONTENT = b"a stand-in for the workbook"
SHORT = ["--draws=8", "--warmup=8", "--chains=1", "--sampler=rwmh", "--workers=1"]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        reply = self.server.reply
        self.send_response(reply if isinstance(reply, int) else 200)
        self.end_headers()
        self.wfile.write(reply if isinstance(reply, bytes) else b"")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def workbook():
    """The very module that the experiments import, so that a patch reaches them."""
    script("lehman")
    return sys.modules["_lehman_workbook"]


@pytest.fixture(autouse=True)
def server(workbook, tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.reply = 0, CONTENT
        url = f"http://127.0.0.1:{server.server_port}/US_CaseB.xls"
        monkeypatch.setenv("DATARICH_WORKBOOK_URL", url)
        monkeypatch.setattr(workbook, "URL", url)
        monkeypatch.setattr(workbook, "cache_root", lambda: tmp_path / "cache")
        monkeypatch.setattr(download, "_FIRST_PAUSE", 0.001)
        monkeypatch.chdir(tmp_path)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def test_it_is_downloaded_once_and_again_if_the_cached_copy_is_damaged(
    workbook, server, monkeypatch
):
    monkeypatch.setattr(workbook, "SHA256", hashlib.sha256(CONTENT).hexdigest())
    path = Path(workbook.chosen_workbook(None, authors=True))
    assert workbook.chosen_workbook(None, authors=True) == str(path)
    assert (path.read_bytes(), server.requests) == (CONTENT, 1)
    path.write_bytes(CONTENT[:-1])
    assert Path(workbook.chosen_workbook(None, authors=True)).read_bytes() == CONTENT
    assert server.requests == 2


def test_nothing_is_downloaded_unasked_or_with_a_copy_at_hand(workbook, server):
    assert workbook.chosen_workbook(None, authors=False) is None
    assert workbook.chosen_workbook("mine.xls", authors=True) == "mine.xls"
    assert server.requests == 0


@pytest.mark.parametrize("experiment", ["lehman", "lehman_tails"])
@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"<html>Sign in</html>", hashlib.sha256(b"<html>Sign in</html>").hexdigest()),
        (404, "answered HTTP 404"),
        (503, "HTTP 503; tries: 2"),
        (None, "the download from 127.0.0.1 failed"),
    ],
)
def test_a_failure_keeps_nothing_and_says_how_to_get_the_file(
    server, tmp_path, capsys, monkeypatch, experiment, reply, cause
):
    server.reply = reply
    with socket.socket() as deaf:  # bound, but not listening
        deaf.bind(("127.0.0.1", 0))
        if reply is None:
            monkeypatch.setenv("DATARICH_WORKBOOK_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert main(["run", experiment, "--authors"]) == 2
    message = capsys.readouterr().err
    assert cause in message and "--data US_CaseB.xls" in message
    assert "github.com/iiboshi-hirokuni/DSGE_Data_Rich_SV/blob/194620722e" in message
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_folder_with_fits_is_refused_before_the_download(server, tmp_path, capsys):
    (tmp_path / "case_b.nc").write_text("an earlier fit")
    assert main(["run", "lehman", "--authors", "--out", "."]) == 2
    assert "--resume" in capsys.readouterr().err and server.requests == 0


def test_the_command_runs_the_papers_design_beside_the_first_runs_folder(server, tmp_path, capsys):
    server.reply = shared_file("data/outside/US_CaseB.xls").read_bytes()
    (first := tmp_path / "out" / "lehman").mkdir(parents=True)
    (first / "case_a.nc").write_text("the first run's fit")
    assert main(["run", "lehman", "--authors", *SHORT]) == 0
    out, printed = tmp_path / "out" / "lehman_authors", capsys.readouterr().out
    assert [len(dr.load_fit(out / f"case_{x}.nc").panel.series) for x in "ab"] == [11, 21]
    assert "Case B adds 10 series" in printed and "--authors" not in printed
    html = unescape((out / "report.html").read_text(encoding="utf-8"))
    assert "Case A: the rows for corporate and bank leverage look swapped" in html
    assert server.requests == 1

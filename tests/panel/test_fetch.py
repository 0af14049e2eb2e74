"""Every request here goes to a server that the test starts on loopback."""

import os
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from datarich.datafiles import download
from datarich.errors import DataError, DatarichWarning
from datarich.panel import Panel, read_table
from datarich.panel import fetch as module
from datarich.panel.fetch import fetch

GDP = b"observation_date,GDP\n" + b"".join(
    b"%d-%02d-01,%d.5\n" % (2000 + i // 4, 1 + 3 * (i % 4), i) for i in range(12)
)
RATE = b"DATE,RATE\r\n2002-07-01,1\r\n2002-08-01,2\r\n2002-09-01,6\r\n2002-10-01,.\r\n"


class Handler(BaseHTTPRequestHandler):
    """Gives the server's replies in turn: a body, a status, or a way to fail."""

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.agent = self.headers["User-Agent"]
        reply = self.server.replies.pop(0)
        if reply == "hang":
            self.server.done.wait(5)
            return
        body = reply if isinstance(reply, bytes) else GDP
        self.send_response(reply if isinstance(reply, int) else 200)
        self.send_header("Content-Length", len(body) + 100 * (reply == "cut"))
        if self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()
        if reply != "trickle":
            self.wfile.write(body)
            return
        try:
            while not self.server.done.wait(0.02):
                self.wfile.write(b"1")
        except OSError:
            pass

    def do_CONNECT(self):
        """As a proxy, refuse to open a tunnel."""
        self.server.requests.append(f"CONNECT {self.path}")
        self.send_error(403)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.replies, server.done = [], [], threading.Event()
        server.retry_after = None
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("DATARICH_FRED_URL", f"{server.url}/fred.csv")
        # So that even a broken setting cannot send a request off this machine.
        monkeypatch.setattr(module, "FRED_URL", f"{server.url}/default")
        monkeypatch.setattr(download, "_FIRST_PAUSE", 0.001)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.done.set()
        server.shutdown()


def test_one_request_a_code_and_one_file_that_makes_a_panel(server, tmp_path):
    server.replies = [GDP, RATE]
    path = fetch(["gdp", "RATE", "GDP"], tmp_path / "fred.csv")
    assert server.requests == ["/fred.csv?id=GDP", "/fred.csv?id=RATE"]
    assert list(tmp_path.iterdir()) == [path]
    with pytest.warns(DatarichWarning, match="one value a period in GDP"):
        data = Panel.from_frame(path).data
    assert data["GDP"].tolist() == [i + 0.5 for i in range(12)]
    assert data["RATE"].dropna().rename(str).to_dict() == {"2002Q3": 3}


def test_a_fiscal_year_s_end_and_the_library_s_user_agent(server, tmp_path):
    days = ["1974-06-30", "1975-06-30", "1976-06-30", "1977-09-30", "1978-09-30"]
    rows = "".join(f"{day},{i}\n" for i, day in enumerate(days))
    server.replies = [f"observation_date,DEBT\n{rows}".encode()]
    with pytest.warns(DatarichWarning, match="1978-09-30 as 1978-01-01"):
        table = read_table(fetch(["DEBT"], tmp_path / "fred.csv"))
    assert table.frame["DEBT"].rename(str).to_dict() == {str(1974 + i): i for i in range(5)}
    assert server.agent.startswith("Python-urllib/")


def test_the_argument_wins_over_the_environment(server, tmp_path):
    server.replies = [GDP]
    path = fetch("GDP", tmp_path / "fred.csv", url=f"{server.url}/mirror?a=1")
    assert server.requests == ["/mirror?a=1&id=GDP"]
    assert read_table(path).frequency == "Q"


def test_passing_failures_are_retried(server, tmp_path):
    server.replies = [503, 429, "cut", GDP]
    assert fetch("GDP", tmp_path / "fred.csv").read_bytes() == GDP


@pytest.mark.parametrize(
    ("asked", "pauses"),
    [(None, [0, 0.002]), ("soon", [0, 0.002]), ("7", [7, 7]), ("999", [30, 30])],
)
def test_pauses_grow_or_follow_the_server_up_to_a_limit(server, monkeypatch, asked, pauses):
    server.replies, server.retry_after = [503, 503, GDP], asked
    slept = []
    monkeypatch.setattr(download.time, "sleep", slept.append)
    assert download.download(server.url, 30, 2) == GDP
    assert slept == pauses


def test_too_large_a_reply_is_not_asked_for_again(server, monkeypatch):
    server.replies = [GDP, GDP]
    monkeypatch.setattr(download, "_LARGEST_REPLY", len(GDP) - 1)
    with pytest.raises(DataError, match="too large"):
        download.download(server.url, 30, 1)
    assert len(server.requests) == 1


def test_the_proxy_variables_are_honoured(server, monkeypatch):
    """The server is both the proxy and the site: every name is resolved to it."""
    own = (socket.AF_INET, socket.SOCK_STREAM, 0, "", server.server_address)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [own])
    monkeypatch.setenv("HTTPS_PROXY", server.url)
    monkeypatch.setenv("HTTP_PROXY", server.url)
    server.replies = [GDP, GDP]
    with pytest.raises(DataError, match="403"):
        download.download("https://fred.test/a", 30, 0)
    download.download("http://fred.test/b", 30, 0)
    monkeypatch.setenv("NO_PROXY", "fred.test")
    download.download("http://fred.test/c", 30, 0)
    assert server.requests == ["CONNECT fred.test:443", "http://fred.test/b", "/c"]


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        ([404], "404. Check the code"),
        ([500, 500], "HTTP 500; tries: 2"),
        (["cut", "cut"], "cut short"),
        (["hang", "hang"], "timed out"),
        (["trickle", "trickle"], "timed out"),
        ([b"<html>Sign in</html>"], "not a table"),
        ([b""], "not a table"),
        ([RATE], "not a table"),
        ([b"DATE,GDP\n2000-01-01,=1+1\n"], "not a table"),
        ([b"DATE,GDP\n2000-01-03,1\n"], "daily or weekly"),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(server, tmp_path, replies, message):
    server.replies = [RATE, *replies]
    path = tmp_path / "fred.csv"
    path.write_text("old")
    timeout = 0.3 if message == "timed out" else 30
    with pytest.raises(DataError, match=f"GDP.*{message}"):
        fetch(["RATE", "GDP"], path, timeout=timeout, retries=1, overwrite=True)
    assert len(server.requests) == 1 + len(replies)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_an_earlier_download_is_replaced_only_if_asked(server, tmp_path):
    server.replies = [RATE, GDP]
    earlier = (path := fetch("RATE", tmp_path / "new" / "fred.csv")).read_bytes()
    with pytest.raises(DataError, match="--overwrite"):
        fetch("GDP", path)
    assert len(server.requests) == 1 and path.read_bytes() == earlier
    assert fetch("GDP", path, overwrite=True).read_bytes() == GDP


def test_a_full_disk_leaves_no_file(server, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    server.replies = [GDP]
    monkeypatch.setattr(module.os, "fsync", full)
    with pytest.raises(DataError, match="No space left"):
        fetch("GDP", tmp_path / "fred.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("codes", "out", "url", "message"),
    [
        (["GDP&id=X"], "a.csv", None, "not a FRED code"),
        ([], "a.csv", None, "no series"),
        (["GDP"], "long" * 100, None, "cannot be written"),
        (["GDP"], ".", None, "folder"),
        (["GDP"], "a.csv", "no address", "not a web address"),
    ],
)
def test_bad_arguments_fail_before_any_request(server, tmp_path, codes, out, url, message):
    with pytest.raises(DataError, match=message):
        fetch(codes, tmp_path / out, url=url)
    assert server.requests == []

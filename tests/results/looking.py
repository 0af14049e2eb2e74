"""What a reader would see: labels that collide in a figure, and a page in a browser."""

import base64
import json
import os
import re
import shutil
import subprocess
from itertools import combinations

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_labels(figure):
    """Each text that is drawn, with its box."""
    seen, draw = [], Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            seen.append((text.get_text(), text.get_window_extent(renderer).frozen()))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        FigureCanvasAgg(figure).draw()
    return seen


def collisions(figure):
    """Labels that overlap, or that leave the figure."""
    labels, edge = drawn_labels(figure), figure.bbox.padded(1)
    found = [text for text, box in labels if edge.count_contains(box.corners()) < 4]
    pairs = combinations([(text, box.padded(-0.5)) for text, box in labels], 2)
    return found + [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]


def embedded(html, kind):
    """The decoded files of one media type that a page holds."""
    found = re.findall(rf'"data:{re.escape(kind)}[^",]*base64,([^"]*)"', html)
    return [base64.b64decode(text).decode() for text in found]


def browse(page, folder):
    """Open a page in headless Chromium. Return its DOM, its console, and what it asked for."""
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    log = folder / "network.json"
    command = [
        *(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *(f"--user-data-dir={folder / 'profile'}", f"--log-net-log={log}"),
        *("--enable-logging=stderr", "--dump-dom", page.as_uri()),
    ]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    console = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    events = [event.get("params", {}) for event in json.loads(log.read_text())["events"]]
    # The browser's own requests have no origin, and a file's have the origin "null".
    return done.stdout, console, [e["url"] for e in events if e.get("initiator") == "null"]

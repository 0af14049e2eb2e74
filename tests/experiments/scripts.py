"""The experiments, loaded as `datarich run` loads them."""

import json

from datarich.bundled import bundled_folder
from datarich.cli.run import _load

TINY = {"chains": 1, "warmup": 15, "draws": 12, "workers": 1}


def script(name):
    return _load(bundled_folder("experiments") / f"{name}.py")


def page_in(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def pretend(out, short=()):
    """Rewrite a finished study's saved verdicts: all converged, but for the files in `short`."""
    for path in out.glob("*.checkpoint/*/*.json"):
        rows = json.loads(path.read_text())
        rows["fits"][0]["converged"] = path.stem not in short
        path.write_text(json.dumps(rows))

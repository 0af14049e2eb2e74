"""The experiments, loaded as `datarich run` loads them."""

from datarich.bundled import bundled_folder
from datarich.cli.run import _load

TINY = {"chains": 1, "warmup": 15, "draws": 12, "workers": 1}


def script(name):
    return _load(bundled_folder("experiments") / f"{name}.py")


def page_in(folder):
    return (folder / "report.html").read_text(encoding="utf-8")

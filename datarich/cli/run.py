"""Run one of the bundled experiments, or list them."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from types import ModuleType

from datarich.bundled import bundled_folder
from datarich.cli import options as shared
from datarich.cli.console import show
from datarich.cli.status import exit_status
from datarich.errors import DatarichError, did_you_mean


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "experiment", nargs="?", metavar="EXPERIMENT", help="its name; leave it out for a list"
    )
    parser.add_argument(
        "--out", metavar="DIR", help="the folder for the results (default: out/EXPERIMENT)"
    )
    parser.add_argument(
        "--data", action="append", metavar="FILE", help="data that the experiment can use"
    )
    parser.add_argument(
        "--authors",
        action="store_true",
        default=None,
        help="use the paper's own data, which are downloaded once (default --out: "
        "out/EXPERIMENT_authors)",
    )
    parser.add_argument("--cases", metavar="A,B", help="the cases to run, such as a,b,c")
    parser.add_argument(
        "--replications",
        type=int,
        metavar="N",
        help="the number of replications of a Monte Carlo study",
    )
    shared.add_accept(parser)
    shared.add_sampling(parser)


def execute(options: Namespace) -> int:
    """Run the experiment, whose `run` may return how many fits gave up short of convergence."""
    import inspect

    folder = bundled_folder("experiments")
    name = options.experiment
    scripts = {path.stem: path for path in sorted(folder.glob("[!_.]*.py"))}
    own = "data", "authors", "cases", "replications", "accept"
    given = shared.given(options, *own, *shared.SAMPLING)
    if name is None:
        if unused := [*shared.given(options, "out"), *given]:
            raise DatarichError(f"--{unused[0]} needs an experiment: one of {', '.join(scripts)}.")
        for name, path in scripts.items():
            show(f"{name:{max(map(len, scripts))}}  {_description(path)}")
        return 0
    if name not in scripts:
        raise DatarichError(
            f'there is no experiment "{name}".{did_you_mean(name, scripts)} The experiments are '
            f"{', '.join(scripts)}."
        )
    run = _load(scripts[name]).run
    takes = inspect.signature(run).parameters
    if unused := [f"--{option}" for option in given if option not in takes]:
        known = [f"--{option}" for option in takes if option in options]
        raise DatarichError(
            f"{name} does not take {', '.join(unused)}. Its options are {', '.join(known)}."
        )
    if len(given.get("data", ())) == 1:
        given["data"] = given["data"][0]
    from datarich.files import as_path
    from datarich.outputs import check_outputs, is_report
    from datarich.running.workers import keeping_workers

    # Fits of the authors' data get a folder of their own, beside those of the bundled data.
    usual = f"out/{name}_authors" if options.authors else f"out/{name}"
    out = as_path(usual if options.out is None else options.out)
    check_outputs([out / "report.html"], bool(options.overwrite), is_report)
    with keeping_workers():
        unconverged = run(out, **given)
    return exit_status(bool(unconverged))


def _load(script: Path) -> ModuleType:
    """Import a script, which may itself import the files beside it."""
    from importlib import util

    if str(script.parent) not in sys.path:
        sys.path.append(str(script.parent))
    spec = util.spec_from_file_location(f"datarich_{script.stem}", script)
    assert spec and spec.loader
    module = sys.modules[spec.name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _description(script: Path) -> str:
    """Return the first line of a script's docstring, without importing the script."""
    import ast

    return (ast.get_docstring(ast.parse(script.read_bytes())) or "").partition("\n")[0]

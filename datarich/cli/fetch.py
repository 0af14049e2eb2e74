"""Download series from FRED into one CSV file."""

from argparse import ArgumentParser, Namespace

from datarich.cli import options as shared
from datarich.cli.console import say, show


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("codes", nargs="+", metavar="CODE", help="FRED codes, such as GDPC1")
    parser.add_argument("--out", required=True, metavar="FILE", help="the file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument(
        "--url", metavar="ADDRESS", help="the endpoint (default: $DATARICH_FRED_URL, or FRED's)"
    )
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="the time allowed for each request"
    )
    parser.add_argument("--retries", type=int, metavar="N", help="further tries of each request")


def execute(options: Namespace) -> None:
    from datarich.panel.fetch import fetch

    settings = shared.given(options, "url", "timeout", "retries", "overwrite")
    path = fetch(options.codes, options.out, progress=lambda x: say(f"Fetching {x}."), **settings)
    show(f"The data are in {path}.")

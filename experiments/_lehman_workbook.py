"""Get the authors' workbook. It states no licence, so it is downloaded on request, not bundled."""

import hashlib
import os
import sys
from pathlib import Path

from datarich.datafiles.download import DownloadError, download
from datarich.errors import DataError
from datarich.files import check_writable, replacing
from datarich.kernels.jit import cache_root

NAME = "US_CaseB.xls"
_REPOSITORY = "iiboshi-hirokuni/DSGE_Data_Rich_SV"
_COMMIT = "194620722ee8d1e314ff52f6da567ada036017e8"
URL = f"https://raw.githubusercontent.com/{_REPOSITORY}/{_COMMIT}/data/{NAME}"
SHA256 = "6f147082f9139203724f6967fd5433c2b133e1b322c8d9f7189c10da92c32056"
_SECONDS = 30.0
_RETRIES = 1
_BY_HAND = (
    f"Open https://github.com/{_REPOSITORY}/blob/{_COMMIT}/data/{NAME} in a browser, download the "
    f"file, and run this command again with --data {NAME} added."
)


def chosen_workbook(data: str | None, authors: bool) -> str | None:
    """Return the path of the user's copy, or else of a download if `authors`, or else None."""
    return str(_cached_download()) if authors and data is None else data


def _cached_download() -> Path:
    """Return the cached workbook's path, downloading it if it is absent or fails its checksum."""
    path = cache_root() / "downloads" / NAME
    if path.is_file() and _checksum(path.read_bytes()) == SHA256:
        return path
    check_writable(path)
    url = os.environ.get("DATARICH_WORKBOOK_URL") or URL
    print(f"Downloading the authors' workbook from {url} to {path}", file=sys.stderr, flush=True)
    try:
        content = download(url, _SECONDS, _RETRIES)
    except DownloadError as error:
        raise DataError(f"{NAME}: {error}. {_BY_HAND}") from None
    if (found := _checksum(content)) != SHA256:
        raise DataError(
            f"{NAME}: what was downloaded is not the authors' workbook, and was not kept. Its "
            f"SHA-256 checksum is {found}, and should be {SHA256}. {_BY_HAND}"
        )
    with replacing(path) as draft:
        draft.write_bytes(content)
    return path


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

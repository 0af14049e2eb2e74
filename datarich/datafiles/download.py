"""Download one small file, with retries and a limit on its time and size.

This is the package's only use of the web. It is called by `datarich fetch` and by `--authors`.
"""

import http.client
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import suppress

from urllib3 import Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError

from datarich.errors import DataError

_LARGEST_REPLY = 20_000_000  # bytes
_FIRST_PAUSE = 0.5  # seconds: Retry waits 0, 2, 4, 8... times this
_LONGEST_PAUSE = 30.0  # seconds
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)


class DownloadError(DataError):
    """A download failed. The message gives the cause, and the caller adds the file and the fix.

    `status` is the HTTP status if the server refused outright, and otherwise None.
    """

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


def web_address(url: str) -> urllib.parse.SplitResult:
    """Split an http or https address into its parts, and refuse anything else."""
    try:
        address = urllib.parse.urlsplit(url.strip())
        if address.scheme in ("http", "https") and address.hostname and address.port != 0:
            return address
    except ValueError:
        pass
    raise DataError(f'"{url}" is not a web address. Give one that starts with https:// or http://.')


def download(url: str, timeout: float, retries: int) -> bytes:
    """Return the file at `url`, after at most `retries` further tries of `timeout` seconds each."""
    host = web_address(url).hostname
    # urllib makes the request: it honours the proxy variables, and FRED is reported to stall on
    # user agents other than its own. A proxy cannot reach this machine's own servers.
    local = host in ("localhost", "127.0.0.1", "::1")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if local else None))
    retry = Retry(retries, status_forcelist=_WORTH_RETRYING, backoff_factor=_FIRST_PAUSE)
    # urllib3's own loop retries a cut body only if it reads it all, with no limit on time or size.
    while True:
        asked_pause = None
        try:
            deadline = time.monotonic() + timeout
            with opener.open(url, timeout=timeout) as reply:
                return _read(reply, deadline)
        except urllib.error.HTTPError as error:
            error.close()
            cause = f"HTTP {error.code}"
            if not retry.is_retry("GET", error.code):
                raise DownloadError(f"{host} answered {cause}", error.code) from None
            with suppress(InvalidHeader):
                asked_pause = retry.parse_retry_after(error.headers.get("Retry-After", "0"))
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error))
        try:
            retry = retry.increment()
        except MaxRetryError:
            message = f"the download from {host} failed ({cause}; tries: {retries + 1})"
            raise DownloadError(message) from None
        time.sleep(min(asked_pause or retry.get_backoff_time(), _LONGEST_PAUSE))


def _read(reply: http.client.HTTPResponse, deadline: float) -> bytes:
    """Read a reply's body by the deadline. The socket's time-out alone would not stop a trickle."""
    body = bytearray()
    while piece := reply.read1(65536):
        body += piece
        if time.monotonic() > deadline:
            raise TimeoutError("timed out")
        if len(body) > _LARGEST_REPLY:
            raise DownloadError(f"the reply is too large, at over {_LARGEST_REPLY / 1e6:g} MB")
    if reply.length:
        raise ConnectionError("the reply was cut short")
    return bytes(body)

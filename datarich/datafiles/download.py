"""Download one small file, with retries and a limit on its time and size.

This is the package's only use of the web. It is called by `datarich fetch` and by `--authors`.
"""

import http.client
import time
import urllib.error
import urllib.parse
import urllib.request

from datarich.errors import DataError

_LARGEST_REPLY = 20_000_000  # bytes
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0  # seconds
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)


class DownloadError(DataError):
    """The cause of a failed download. The caller adds what was wanted, and what to do.

    `status` is the HTTP status if the server refused outright, and otherwise None.
    """

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


def web_address(url: str) -> urllib.parse.SplitResult:
    try:
        address = urllib.parse.urlsplit(url.strip())
        if address.scheme in ("http", "https") and address.hostname and address.port != 0:
            return address
    except ValueError:
        pass
    raise DataError(f'"{url}" is not a web address. Give one that starts with https:// or http://.')


def download(url: str, timeout: float, retries: int) -> bytes:
    """The file at `url`. Each try is given `timeout` seconds."""
    host = web_address(url).hostname
    # The user agent stays the library's own, since FRED is reported to stall on others.
    # A proxy cannot reach this machine's own servers.
    local = host in ("localhost", "127.0.0.1", "::1")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if local else None))
    for attempt in range(retries + 1):
        pause = _FIRST_PAUSE * 2 ** min(attempt, 10)
        try:
            deadline = time.monotonic() + timeout
            with opener.open(url, timeout=timeout) as reply:
                return _read(reply, deadline)
        except urllib.error.HTTPError as error:
            error.close()
            cause = f"HTTP {error.code}"
            if error.code not in _WORTH_RETRYING:
                raise DownloadError(f"{host} answered {cause}", error.code) from None
            asked = error.headers.get("Retry-After", "")
            pause = float(asked) if asked.isdecimal() else pause
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error))
        if attempt < retries:
            time.sleep(min(pause, _LONGEST_PAUSE))
    raise DownloadError(f"the download from {host} failed ({cause}; tries: {retries + 1})")


def _read(reply: http.client.HTTPResponse, deadline: float) -> bytes:
    """The whole body. The socket's own time-out would let a trickle go on for ever."""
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

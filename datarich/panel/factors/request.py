"""What a panel's tables ask of the factors, which they all share."""

from collections.abc import Sequence
from typing import NamedTuple

from datarich.errors import PanelError, some
from datarich.panel.series import FACTOR_KEYS, Series


class Request(NamedTuple):
    """The keys `factors`, `leading` and `shared`. Each is None if no table states it."""

    factors: int | None
    leading: int | None
    shared: bool | None


def request_of(series: Sequence[Series], place: str) -> Request:
    """Return what the series in the factors ask for. Refuse keys that contradict each other."""
    stated = {key: sorted({getattr(one, key) for one in series} - {None}) for key in FACTOR_KEYS}
    for key, values in stated.items():
        if len(values) > 1:
            raise PanelError(
                f"{place}: the tables with correlated errors share their factors, but give "
                f"`{key}` as {some(str(value).lower() for value in values)}. Give `{key}` in one "
                "table."
            )
    request = Request(**{key: values[0] if values else None for key, values in stated.items()})
    if request.factors == 0 and request.leading == 0:
        raise PanelError(
            f"{place}: with factors = 0 and leading = 0, these series tell the states nothing. "
            "Raise one of the two, or write feedback = false in their place."
        )
    if request.factors == 0 and request.shared:
        raise PanelError(
            f"{place}: shared = true lets errors load on the factors, but factors = 0 leaves "
            "none. Remove one of the two."
        )
    return request

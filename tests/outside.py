"""Files that tests check against but that the project may not hold."""

from pathlib import Path

import pytest

_SHARED = Path(__file__).parents[2] / "shared"


def shared_file(name):
    if not (_SHARED / name).exists():
        pytest.skip(
            f"{name} is other people's data, or made from it, and is not beside the checkout"
        )
    return _SHARED / name

"""Where the bundled panels and experiments are, in a wheel or in a checkout."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    """Return the folder "panels" or "experiments"."""
    package = Path(__file__).parent
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name

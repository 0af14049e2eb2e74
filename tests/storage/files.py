"""What the tests of stored files share."""

import json
import shutil
from pathlib import Path

import netCDF4

from datarich.storage.definition import open_posterior, posterior_to_document

STORED = Path(__file__).parents[1] / "stored"
AGAIN = {"resume": True, "workers": 1, "progress": False}


def reopened(posterior):
    """The posterior as it comes back from a file."""
    document = json.loads(json.dumps(posterior_to_document(posterior)))
    no_feedback = posterior.follower_priors
    return open_posterior(Path("fit.nc"), document, lambda _: "", no_feedback=no_feedback)


def edited_copy(name, folder, lp=0.0, text=("", "")):
    """Copy a stored fit, with something added to its `lp` or replaced in its model's text."""
    path = Path(shutil.copy(STORED / name, folder))
    with netCDF4.Dataset(path, "r+") as root:
        root["sample_stats"]["lp"][...] += lp
        model = json.loads(root.model)
        assert text[0] in model["text"]
        root.model = json.dumps(model | {"text": model["text"].replace(*text)})
    return path

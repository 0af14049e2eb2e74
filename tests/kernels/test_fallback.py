"""Where the tuned kernels cannot be built, the plain ones take over and give the same numbers."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from datarich.kernels import jit
from tests.kernels.sample_numbers import numbers

NUMBERS = """
import json
from datarich.kernels import jit
from tests.kernels.sample_numbers import numbers
print(json.dumps([jit.TUNED, numbers()]))
"""
# As if a new LLVM had dropped an instruction that the vector code uses.
BREAK = "from llvmlite import ir; del ir.IRBuilder.shuffle_vector"


@pytest.mark.skipif("DATARICH_KERNELS" in os.environ, reason="the kernels were chosen by hand")
def test_a_numba_that_breaks_the_tuned_kernels(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BREAK)
    environment = {"DATARICH_CACHE": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", NUMBERS],
        env=os.environ | environment,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert "slower ones on BLAS" in done.stderr
    tuned, theirs = json.loads(done.stdout)
    assert jit.TUNED and not tuned
    np.testing.assert_allclose(theirs, numbers(), rtol=1e-8, atol=1e-9)

"""What a user waits for before any sampling: imports, and compiling the first time.

python benchmarks/start_up.py
"""

import tempfile

from common import command

with tempfile.TemporaryDirectory() as folder:
    seconds, _ = command("--help", cache=folder)
    print(f"--help: {seconds:.2f} s")
    least = "estimate", "bgg_gk", "case_b", "--draws=1", "--warmup=0", "--overwrite"
    cold, memory = command(*least, f"--out={folder}/least.nc", cache=folder)
    warm, _ = command(*least, f"--out={folder}/least.nc", cache=folder)
    print(f"compiling: {cold - warm:.0f} s, {memory}")
    print(f"a run of one draw, from start to saved fit: {warm:.1f} s")

"""Run every benchmark, or those named, each in a process of its own."""

import subprocess
import sys

ALL = [
    "sweep",
    "file_to_file",
    "other_writers",
    "growth",
    "duality",
    "measures",
    "static",
    "rolling",
    "lattice",
    "chain",
    "paths",
    "optimize",
    "hedge",
    "decision_process",
    "program",
    "reading",
    "building",
    "startup",
    "out_of_core",
]

for name in sys.argv[1:] or ALL:
    print(f"\n## {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)

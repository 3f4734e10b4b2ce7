#!/usr/bin/env python3
"""The time of a sweep of 24 cases on one rank and on two, with one thread a rank."""

import json
import os
import subprocess
import sys
import tempfile
import time

SWEEP = (
    "sweep heat --n 1024 --discretization fd --samples 200 --order 4,8 --json --no-progress "
    "--hurst 0.55,0.6,0.65,0.7,0.8,0.9 --diffusivity 0.1,0.2 --method balanced,state"
)


def timed(ranks: int) -> tuple[float, float]:
    """The seconds of the whole command, and those that it reports for its work."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "lsmor", *SWEEP.split()]
        started = time.perf_counter()
        done = subprocess.run(
            [*command, "-o", folder], env=environment, stdout=subprocess.PIPE, check=True
        )
        return time.perf_counter() - started, json.loads(done.stdout)["seconds"]


if __name__ == "__main__":
    one, two = timed(1), timed(2)
    for label, alone, shared in zip(("whole command", "without start-up"), one, two, strict=True):
        print(f"{label}: {alone:.1f} s on 1 rank, {shared:.1f} s on 2, ratio {alone / shared:.2f}")

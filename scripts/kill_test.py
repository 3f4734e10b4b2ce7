#!/usr/bin/env python3
"""Kill a reduction and a sweep with SIGKILL at seeded moments, and restart them.

After each kill, every file must open. After each restart, the result must be that of an
undisturbed run, and no temporary file may be left. Exits with 1 otherwise.
"""

import argparse
import csv
import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

import lsmor

# Imported before the forks, so that the moments fall into the work and not into the imports.
import lsmor.cli.session
import lsmor.models
import lsmor.workflow.sweep.run
from lsmor.cli import main

SAMPLING = "heat --n 196 --discretization fd --samples 24 --steps 12"
# Checkpoints are written at every chance, so that many moments fall into a write.
COMMANDS = {
    "reduction": f"reduce {SAMPLING} --sampler subspace --order 6 -o rom.h5 --checkpoint state",
    "sweep": f"sweep {SAMPLING} --n 64 --hurst 0.5,0.6,0.8 --method pod,state --order 2,4 -o .",
}
TOLERANCE = 1e-6


def command_in(folder: Path, words: list[str]) -> None:
    os.chdir(folder)
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    sys.exit(main([*words, "--checkpoint-interval", "1e-9", "--no-progress"]))


def run(folder: Path, words: list[str], kill_after: float | None = None) -> int | None:
    """The exit status, which is minus the signal's number after a kill."""
    process = multiprocessing.get_context("fork").Process(target=command_in, args=(folder, words))
    process.start()
    process.join(kill_after)
    process.kill()
    process.join()
    return process.exitcode


def read_dataset(name: str, item: object) -> None:
    if isinstance(item, h5py.Dataset):
        item[()]


def read_whole(path: Path) -> None:
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            file.visititems(read_dataset)
    elif path.suffix == ".json":
        json.loads(path.read_text())
    elif path.suffix == ".csv" and any(None in row.values() for row in csv.DictReader(path.open())):
        raise ValueError(f"{path} has a short row")


def result_of(folder: Path) -> list[np.ndarray]:
    """Of each model: the singular values, the error, and the outputs on fixed paths."""
    names = ["rom.h5"]
    if (folder / "results.json").exists():
        names = [row["model"] for row in json.loads((folder / "results.json").read_text())["rows"]]
    arrays = []
    for rom in (lsmor.load(folder / name) for name in names):
        arrays.append(rom.singular_values[: rom.order])
        arrays.append(np.array(rom.record["validation"]["relative_error"]))
        arrays.append(lsmor.simulate(rom, np.sin, samples=2, engine="scipy").outputs)
    return arrays


def deviation_after_kill(words: list[str], moment: float, expected: list[np.ndarray]) -> float:
    """Raises an error if a file is unreadable or left over, or if the restart fails."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if run(folder, words, moment) != -signal.SIGKILL:
            # This run was quicker than the timed one, and a kill after the end proves nothing.
            return deviation_after_kill(words, 0.8 * moment, expected)
        for path in folder.rglob("*.*"):
            read_whole(path)
        if status := run(folder, words):
            raise RuntimeError(f"the restart ended with the status {status}")
        if left := list(folder.rglob(".*")):
            raise RuntimeError(f"{left[0]} is left over")
        pairs = zip(result_of(folder), expected, strict=True)
        return max(np.abs(found - wanted).max() / np.abs(wanted).max() for found, wanted in pairs)


def worst_deviation(words: list[str], shares: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as name:
        started = time.perf_counter()
        if status := run(Path(name), words):
            raise RuntimeError(f"the undisturbed run ended with the status {status}")
        seconds = time.perf_counter() - started
        expected = result_of(Path(name))
    return float(np.max([deviation_after_kill(words, s * seconds, expected) for s in shares]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moments", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--engine", default="scipy")
    options = parser.parse_args()
    # One moment in each of equal parts of the run.
    jitter = np.random.default_rng(options.seed).random(options.moments)
    shares = (np.arange(options.moments) + jitter) / options.moments
    for job, line in COMMANDS.items():
        worst = worst_deviation([*line.split(), "--engine", options.engine], shares)
        print(f"{job}: {options.moments} kills, largest relative deviation {worst:.1e}", flush=True)
        if not worst <= TOLERANCE:
            sys.exit(1)

"""Checkpoints: a folder with one file for each finished factor and one for the work in hand."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lsmor import checks
from lsmor.engine import tall_files
from lsmor.engine.layout import Layout
from lsmor.errors import InputError, Terminated
from lsmor.files import PathLike, check_writable
from lsmor.journal import Journal, State
from lsmor.progress import logger
from lsmor.workflow.balanced import Job
from lsmor.workflow.fingerprint import Fingerprint, fingerprint

KIND = "lsmor checkpoint"
VERSION = 1
_PROBLEM = "problem"


class Checkpoint(Journal):
    """Every file is written atomically and holds whole columns, so any ranks can read it."""

    def __init__(self, folder: Path, layout: Layout, interval: float, problem: Fingerprint) -> None:
        self._folder, self._layout, self._interval = folder, layout, interval
        self._problem = problem
        self._team = layout.team
        self._offered: tuple[str, State] | None = None
        self._saved_at = time.monotonic()
        self.told_to_stop = False
        self._claim_folder()

    def _claim_folder(self) -> None:
        if self._team.rank == 0:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make the checkpoint folder {self._folder}: {error.strerror}. Name a "
                    "folder that can be written."
                ) from error
            check_writable(self._path(_PROBLEM))
        if self.recall(_PROBLEM) is None:
            self._write(_PROBLEM, State(np.zeros((self._layout.height, 0))))
        elif self._team.rank == 0:
            # What a killed run was writing.
            for leftover in self._folder.glob(".*.lsmor.h5.*.tmp"):
                leftover.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.lsmor.h5"

    def recall(self, key: str) -> State | None:
        # Rank 0 decides: other nodes may see the folder late.
        if not self._team.gather(self._path(key).exists())[0]:
            return None
        with tall_files.read(self._path(key), KIND, VERSION) as file:
            stored = Fingerprint(file.attrs["settings"], tall_files.read_array(file, "sketch"))
            if difference := self._problem.difference(stored):
                raise InputError(
                    f"The checkpoint {self._folder} belongs to another problem: {difference}. "
                    "Name another folder, or delete this one."
                )
            rows = range(self._layout.start, self._layout.stop)
            tall = np.asfortranarray(tall_files.read_array(file, "tall", rows))
            small = {name: tall_files.read_array(file["small"], name) for name in file["small"]}
        if key != _PROBLEM:
            logger.info("Going on from the checkpoint's %s", key)
        return State(tall, {**small})

    def offer(self, key: str, state: State) -> None:
        self._offered = key, state
        self.poll()

    def finish(self, key: str, state: State) -> None:
        self._write(key, state)
        self._offered = None
        if self._team.rank == 0:
            for unfinished in self._folder.glob(f"{key}-*.lsmor.h5"):
                unfinished.unlink(missing_ok=True)
        self.poll()

    def poll(self) -> None:
        is_due = time.monotonic() - self._saved_at >= self._interval
        stop, due = self._team.sum(np.array([self.told_to_stop, is_due]))
        if (stop or due) and self._offered is not None:
            self._write(*self._offered)
            self._offered = None
        if stop:
            logger.warning("Stopped by SIGTERM. The same call goes on from %s.", self._folder)
            raise Terminated

    def _write(self, key: str, state: State) -> None:
        with tall_files.create(self._path(key), self._team, KIND, VERSION) as file:
            if file is not None:
                file.attrs["settings"] = self._problem.settings
                tall_files.write_small(file, "sketch", self._problem.sketch)
                group = file.create_group("small")
                for name, values in state.small.items():
                    tall_files.write_small(group, name, values)
            rows = range(self._layout.start, self._layout.stop)
            tall_files.write_tall(file, "tall", state.tall, rows, self._team)
        self._saved_at = time.monotonic()


@contextmanager
def checkpointing(job: Job, folder: PathLike | None, interval: float) -> Iterator[None]:
    """Keep the block's work in `folder`, and turn SIGTERM into a save and an exit."""
    if checks.real("checkpoint_interval", interval) < 0:
        raise InputError(f"checkpoint_interval is {interval}; give zero or more seconds.")
    if folder is None:
        yield
        return
    runtime = job.placed.runtime
    checkpoint = Checkpoint(
        Path(folder).expanduser(), job.placed.layout, interval, fingerprint(job)
    )
    runtime.journal = checkpoint
    # Python lets only the main thread handle signals.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda *_: setattr(checkpoint, "told_to_stop", True))
    try:
        yield
        checkpoint.poll()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)

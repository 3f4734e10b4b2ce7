"""Progress of long work, and the time that each phase took."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

logger = logging.getLogger("lsmor")


class Progress:
    """Times the phases of one call and, if `shown`, reports them on stderr."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self.seconds: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Time a phase of `total` units of work. Yields a function that counts units as done."""
        started = time.perf_counter()
        yield lambda done: None
        elapsed = time.perf_counter() - started
        self.seconds[name] = self.seconds.get(name, 0.0) + elapsed
        logger.info("%s: %.2f s", name, elapsed)

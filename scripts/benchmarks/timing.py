"""The stopwatch."""

import time


def best_of(repeats, work):
    """The shortest time of `work()`, and its result."""
    times = []
    for _ in range(repeats):
        result = None  # The last result must not count towards this run's memory.
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result

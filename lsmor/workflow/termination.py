"""SIGTERM as a request to stop, which the work answers once it has saved itself."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class StopRequest:
    """A signal handler that only takes note."""

    received = False

    def __call__(self, *signal_and_frame: object) -> None:
        self.received = True


@contextmanager
def deferred_sigterm() -> Iterator[StopRequest]:
    """Hold SIGTERM back within the block. Nested blocks share one request."""
    previous = signal.getsignal(signal.SIGTERM)
    if isinstance(previous, StopRequest):
        yield previous
        return
    request = StopRequest()
    # Python lets only the main thread handle signals.
    if threading.current_thread() is not threading.main_thread():
        yield request
        return
    signal.signal(signal.SIGTERM, request)
    try:
        yield request
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)
    # It came after the block's last look, and must not be lost.
    if request.received:
        signal.raise_signal(signal.SIGTERM)

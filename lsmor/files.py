"""Atomic writes: a file is either the old one or the whole new one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from lsmor.errors import ComputationError, InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise `InputError` unless `path` can be written. Call this before long work."""
    _new_sibling(_target(path)).unlink()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has ended without an error."""
    target = _target(path)
    temporary = _new_sibling(target)
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise ComputationError(
            f"Writing {target} failed ({error.strerror or error}); an earlier file of that name "
            "is unchanged. Free some disk space or choose another path."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def _target(path: PathLike) -> Path:
    # Write through a link instead of replacing it.
    target = Path(os.path.realpath(Path(path).expanduser()))
    if os.path.exists(target) and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    return target


def _new_sibling(target: Path) -> Path:
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose a folder that exists and is writable."
        ) from error
    return temporary

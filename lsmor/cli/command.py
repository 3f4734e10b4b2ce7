"""Turning a function into a command: shared flags, warnings, the log and the printed result."""

import dataclasses
import inspect
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Annotated, Any

from typer import Option

from lsmor.cli.output import Result, is_speaker, print_json, print_rows, say, stdout_to_stderr
from lsmor.errors import LsmorWarning


@dataclasses.dataclass(frozen=True)
class _OutputFlags:
    json: Annotated[bool, Option("--json", help="Print the result as one JSON object.")] = False
    verbose: Annotated[
        bool, Option("--verbose", help="Log each phase, and show an error's traceback.")
    ] = False


def as_command(function: Callable[..., Result]) -> Callable[..., int]:
    """The function for typer. A parameter whose type is a dataclass becomes one flag a field."""
    parameters = inspect.signature(function).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if dataclasses.is_dataclass(parameter.annotation)
    }

    def command(**values: Any) -> int:
        output = _take(_OutputFlags, values)
        filled = {name: _take(group, values) for name, group in groups.items()}
        speaks = is_speaker()
        with (
            _plain_warnings(speaks) as warned,
            _log_lines() if output.verbose and speaks else nullcontext(),
            stdout_to_stderr(),
        ):
            result = function(**values, **filled)
        if speaks and output.json:
            print_json({**result.data, "warnings": warned})
        elif speaks:
            print_rows(result.rows)
        return result.status

    flat = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for name, own in parameters.items()
        for parameter in (_fields(groups[name]) if name in groups else [own])
    ] + [field.replace(kind=field.KEYWORD_ONLY) for field in _fields(_OutputFlags)]
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    vars(command)["__signature__"] = inspect.Signature(flat)
    return command


def _fields(group: type) -> list[inspect.Parameter]:
    return list(inspect.signature(group).parameters.values())


def _take(group: type, values: dict[str, Any]) -> Any:
    return group(**{field.name: values.pop(field.name) for field in _fields(group)})


@contextmanager
def _plain_warnings(shown: bool) -> Iterator[list[str]]:
    """Print each different warning once, without its source line, and collect them."""
    seen: list[str] = []

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            if shown:
                say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", LsmorWarning)
        warnings.showwarning = show
        yield seen


@contextmanager
def _log_lines() -> Iterator[None]:
    logger, handler = logging.getLogger("lsmor"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("lsmor: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)

"""How the command ends when something goes wrong."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import click

from .._errors import InputError

MISTAKE, GATE_FAILED, INTERNAL_ERROR, INTERRUPTED, TERMINATED = 1, 3, 4, 130, 143


class Terminated(BaseException):
    """A scheduler has asked the command to stop."""


@contextmanager
def tidy_termination() -> Iterator[None]:
    """Turn SIGTERM into an exception, so that temporary files are removed."""

    def terminate(*_: object) -> NoReturn:
        raise Terminated

    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def explain(error: BaseException) -> tuple[int, str]:
    """Give the exit status and the message."""
    if isinstance(error, click.Abort):  # click also makes that of an EOFError
        error = error.__cause__ or KeyboardInterrupt()
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted."
    if isinstance(error, Terminated):
        return TERMINATED, "Terminated."
    if isinstance(error, click.ClickException):
        return error.exit_code, error.format_message()
    if isinstance(error, OSError | MemoryError):
        return MISTAKE, str(error) or "Out of memory."
    if isinstance(error, InputError):
        return MISTAKE, str(error.args[0])
    return INTERNAL_ERROR, (
        f"Internal error ({type(error).__name__}: {error}). This is a fault of scclustval. Please run it "
        f"again with --debug, and report what that prints."
    )

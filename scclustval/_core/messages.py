"""The logger, warnings and progress bars."""

import inspect
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # without ipywidgets, tqdm complains and then draws a text bar
    from tqdm.auto import tqdm

logger = logging.getLogger("scclustval")

_PACKAGE = Path(__file__).parents[1]
_is_quiet = ContextVar("is_quiet", default=False)
_spell_argument: ContextVar[Callable[[str, str | None], str] | None] = ContextVar("spell", default=None)


def argument(name: str, value: str | None = None) -> str:
    """Write an argument for a message, as the reader would type it."""
    if spell := _spell_argument.get():
        return spell(name, value)
    return f"{name}=" if value is None else f'{name}="{value}"'


@contextmanager
def spelling_arguments(spell: Callable[[str, str | None], str]) -> Iterator[None]:
    """Have `argument` write arguments in another way than Python's, such as a command's options."""
    token = _spell_argument.set(spell)
    try:
        yield
    finally:
        _spell_argument.reset(token)


def warn(message: str) -> None:
    """Raise a `UserWarning` that points at the user's line, however deep the caller is."""
    if _is_quiet.get():
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence `warn` in this thread. Python's own filters are shared by all threads."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@contextmanager
def timed(step: str) -> Iterator[None]:
    """Log how long a step takes. As a decorator, it times a function."""
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    logger.debug("%s took %.2f s", step, seconds, extra={"step": step, "seconds": seconds})


class _QuietBar(tqdm):
    monitor_interval = 0  # tqdm would start a thread even for a hidden bar, and warn if Python is exiting


def progress_bar(description: str, total: int, *, show: bool, unit: str = "step") -> tqdm:
    """Make a bar that appears only if the work lasts, and leaves nothing behind."""
    return _QuietBar(desc=description, total=total, unit=unit, delay=1.5, leave=False, disable=not show)


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """Spell a count with its noun."""
    noun = singular if count == 1 else plural or f"{singular}s"
    return f"{count:,} {noun}"


def spelled(names: Sequence[str], limit: int = 8) -> str:
    """Join names as in "a, b and c", counting those beyond the limit."""
    shown = list(names) if len(names) <= limit else [*names[: limit - 1], f"{len(names) - limit + 1} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)

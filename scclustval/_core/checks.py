"""Checks of parameters. Each error names the argument, what was found and what is needed."""

import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

from .._errors import InputTypeError, InputValueError

T = TypeVar("T")


def integer(name: str, value: Any, *, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number in range."""
    wanted = f"of at least {minimum:,}" if maximum is None else f"from {minimum:,} to {maximum:,}"
    message = f"`{name}` must be an integer {wanted}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputTypeError(message)
    if int(value) < minimum or (maximum is not None and int(value) > maximum):
        raise InputValueError(message)
    return int(value)


def number(name: str, value: Any, *, above: float = 0, maximum: float = math.inf) -> float:
    """Return `value` as a float, if it is finite, over `above` and at most `maximum`."""
    wanted = f"above {above:g}" if maximum == math.inf else f"above {above:g} and at most {maximum:g}"
    return _real(name, value, wanted, lambda x: above < x <= maximum)


def proportion(name: str, value: Any) -> float:
    """Return `value` as a float, if it lies from 0 to 1."""
    return _real(name, value, "from 0 to 1", lambda x: 0 <= x <= 1)


def choice(name: str, value: T, options: Collection[Any]) -> T:
    if not isinstance(value, str | None) or value not in options:
        raise InputValueError(f"`{name}` must be one of {listing(options)}, not {value!r}.")
    return value


def several(name: str, values: Any) -> list[Any]:
    """Return one value, or a collection of them, as a list that is not empty and has no repeats."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [values]
    distinct = list(dict.fromkeys(values))
    if not distinct:
        raise InputValueError(f"`{name}` is empty. Give at least one value.")
    return distinct


def integers(name: str, values: Any, *, minimum: int, maximum: int | None = None) -> list[int]:
    """Return distinct integers in range, ascending."""
    return sorted(integer(name, value, minimum=minimum, maximum=maximum) for value in several(name, values))


def neighborhood_sizes(given: Any, default: Collection[int], n_cells: int) -> list[int]:
    """Return the user's `n_neighbors`, or those default ones that the data is large enough for."""
    if given is None:
        given = [size for size in default if size <= n_cells] or [n_cells]
    return integers("n_neighbors", given, minimum=2, maximum=n_cells)


def seed(random_state: Any) -> int:
    """Return `random_state`, if every back end can take it."""
    return integer("random_state", random_state, minimum=0, maximum=2**31 - 1)


def seeds(random_state: Any, count: Any, name: str = "n_seeds", *, minimum: int = 1) -> range:
    """Return `count` consecutive seeds."""
    first = seed(random_state)
    return range(first, first + integer(name, count, minimum=minimum))


def listing(values: Iterable[Any], limit: int = 12) -> str:
    """Spell out the first few values for a message."""
    shown = [repr(value) for value in values]
    if len(shown) > limit:
        shown[limit:] = ["…"]
    return ", ".join(shown) or "none"


def _real(name: str, value: Any, wanted: str, in_range: Callable[[float], bool]) -> float:
    message = f"`{name}` must be a finite number {wanted}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputTypeError(message)
    if not (math.isfinite(value) and in_range(float(value))):
        raise InputValueError(message)
    return float(value)

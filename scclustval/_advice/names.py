"""Clusters' names in sentences. Each is marked as it is written, so that the page can link and rename it."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from .._core import spelled

MAX_LISTED = 30  # clusters in one sentence or list

_MARK = "\ue001"  # a character for private use, which stands before and after each name


def marked(name: str) -> str:
    """Mark a name."""
    return f"{_MARK}{name}{_MARK}"


def short_name(name: str) -> str:
    """Write a number as it is, and words in quotes."""
    return marked(name) if name.isdecimal() else f'"{marked(name)}"'


def cluster_names(names: Sequence[str], limit: int = 8) -> str:
    """Name clusters in a sentence: numbers as in "clusters 1 and 2", and words in quotes."""
    if all(name.isdecimal() for name in names):
        return f"cluster{'s' * (len(names) > 1)} {spelled([marked(name) for name in names], limit)}"
    return spelled([f'"{marked(name)}"' for name in names], limit)


def unmarked(text: str) -> str:
    """Give the text for a reader."""
    return text.replace(_MARK, "")


def name_positions(text: str) -> str:
    """List where each name starts and ends in the text for a reader, to be stored beside that."""
    return " ".join(map(str, accumulate(map(len, text.split(_MARK)[:-1]))))


def pieces_at(text: str, positions: str) -> list[str]:
    """Cut a reader's text at those positions, so that every second piece is a name."""
    edges = [0, *map(int, positions.split()), len(text)]
    return [text[start:end] for start, end in pairwise(edges)]

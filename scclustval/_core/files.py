"""Writing files so that a crash leaves either the old content or the new."""

import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Provide a temporary path, and move what was written there to `path` if all went well."""
    temporary = _beside(path, "partial")
    try:
        yield temporary
        _flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_together(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Do the same for several files: all are replaced or, as when Windows holds one open, none is."""
    _remove_leftovers(paths, "partial")
    temporaries = [_beside(path, "partial") for path in paths]
    try:
        yield temporaries
        for temporary in temporaries:
            _flush(temporary)
        _swap_in(temporaries, paths)
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)
    _remove_leftovers(paths, "old")


def _swap_in(temporaries: Sequence[Path], paths: Sequence[Path]) -> None:
    """Move all old files aside before any new one comes, and undo every move if one fails."""
    aside = {path: _beside(path, "old") for path in paths if path.exists()}
    with ExitStack() as undo:
        for source, target in [*aside.items(), *zip(temporaries, paths, strict=True)]:
            undo.callback(_move_back, source, target)  # first, since Ctrl-C may come just after the move
            source.replace(target)
        undo.pop_all()


def _move_back(source: Path, target: Path) -> None:
    if not source.exists() and target.exists():
        target.replace(source)


def _beside(path: Path, state: str) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.{state}{path.suffix}")


def _remove_leftovers(paths: Sequence[Path], state: str) -> None:
    """Delete such hidden files in the folders of some paths, also those of a process that was killed."""
    for folder, suffix in {(path.parent, path.suffix) for path in paths}:
        for leftover in folder.glob(f".{'[0-9a-f]' * 32}.{state}{suffix}"):
            leftover.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())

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
    temporaries = [_beside(path, "partial") for path in paths]
    try:
        yield temporaries
        for temporary in temporaries:
            _flush(temporary)
        _swap_in(temporaries, paths)
    finally:
        for temporary in temporaries:
            temporary.unlink(missing_ok=True)


def _swap_in(temporaries: Sequence[Path], paths: Sequence[Path]) -> None:
    """Move all old files aside before any new one comes, and undo every move if one fails."""
    aside = {path: _beside(path, "old") for path in paths if path.exists()}
    with ExitStack() as undo:
        for source, target in [*aside.items(), *zip(temporaries, paths, strict=True)]:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    for old in aside.values():
        old.unlink()


def _beside(path: Path, state: str) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.{state}{path.suffix}")


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())

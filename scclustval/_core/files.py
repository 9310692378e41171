"""Writing files so that no crash or rerun destroys anything of the user's, and no label runs as a formula."""

import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias

from .._errors import InputValueError

Stamp: TypeAlias = tuple[int, int, int] | None

LOCK = "scclustval_replacing"  # a folder that holds the old files while the new ones are moved in

# Text that a spreadsheet would run as a formula, or read as missing or as an error. The starts of formulas
# are OWASP's, with their full-width forms. The report's script uses this pattern too.
NEEDS_GUARD = r"^'*( *[=+\-@\t\r\n＝＋－＠]|#|(n/?a|<na>|nan)$|err:)"

_NEEDS_GUARD = re.compile(NEEDS_GUARD, re.IGNORECASE)
_SEAL = re.compile(rb"<!-- scclustval (\w+) wrote ([0-9a-f ]+) -->\n")
_BLOCK = 2**26  # bytes


def guarded(text: str) -> str:
    """Put an apostrophe, the mark of plain text, before text that a spreadsheet would run or change."""
    return f"'{text}" if _NEEDS_GUARD.match(text) and not text.removeprefix("-").isdecimal() else text


def unguarded(text: str) -> str:
    """Remove the apostrophe that `guarded` adds."""
    return text.removeprefix("'") if _NEEDS_GUARD.match(text) else text


def seal(writer: str, report: Path, paths: Iterable[Path]) -> None:
    """End the report with a comment that has a fingerprint of each file, so that a rerun notices edits."""
    fingerprints = b" ".join(_fingerprints(path)[-1] for path in paths)
    with report.open("ab") as file:
        file.write(b"<!-- scclustval %b wrote %b -->\n" % (writer.encode(), fingerprints))


def is_as_written(writer: str, report: Path, path: Path) -> bool:
    """Tell whether the report's seal shows that `writer` wrote the file, and that nobody has edited it."""
    if not (report.is_file() and path.is_file()):
        return False
    sealed = _SEAL.search(report.read_bytes())
    if sealed is None or sealed[1].decode() != writer:
        return False
    return not set(sealed[2].split()).isdisjoint(_fingerprints(path))


def stamp(path: Path) -> Stamp:
    """Return a file's size and times, which change whenever it is saved, or `None` if it is not there."""
    try:
        status = path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Provide a temporary path, and move what was written there to `path` if all went well."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield temporary
        _flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def atomic_together(folder: Path, stamps: Mapping[str, Stamp]) -> Iterator[Path]:
    """Provide a new folder for the files that `stamps` names, and then move them all into `folder`.

    If a file there no longer has its stamp, or cannot be replaced, none is moved and the new folder stays.
    """
    run_id = uuid.uuid4().hex[:8]
    unfinished = folder / f"unfinished_{run_id}"
    unfinished.mkdir(parents=True)
    try:
        yield unfinished
        for name in stamps:
            _flush(unfinished / name)
    except BaseException:
        shutil.rmtree(unfinished, ignore_errors=True)
        raise
    finished = unfinished.rename(folder / f"results_{run_id}")
    try:
        _swap_in(finished, folder, stamps)
    except OSError as error:
        raise InputValueError(
            f"No file in {folder} was replaced: {error}. The finished results are in {finished} instead."
        ) from error
    shutil.rmtree(finished, ignore_errors=True)


def _fingerprints(path: Path) -> list[bytes]:
    """Hash a file up to the end of each block. A seal has the last hash; those of 0.4.0 have the first."""
    if path.suffix != ".h5ad":
        content = _SEAL.sub(b"", path.read_bytes())
        return [hashlib.sha256(content).hexdigest()[:16].encode()]
    so_far = hashlib.sha256()
    fingerprints = []
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            so_far.update(block)
            with_size = so_far.copy()
            with_size.update(str(path.stat().st_size).encode())
            fingerprints.append(with_size.hexdigest()[:16].encode())
    return fingerprints


def _swap_in(finished: Path, folder: Path, stamps: Mapping[str, Stamp]) -> None:
    """Exchange the old files for the new ones, and undo every move if one fails."""
    lock = folder / LOCK
    with ExitStack() as undo:
        try:
            lock.mkdir()
        except FileExistsError:
            raise FileExistsError("another command is writing there") from None
        undo.callback(lock.rmdir)
        existing = [name for name in stamps if stamp(folder / name)]
        for name in existing:
            if stamp(folder / name) != stamps[name]:
                raise FileExistsError(f"{name} was saved there during the run")
        moves = [(folder / name, lock / name) for name in existing]
        moves += [(finished / name, folder / name) for name in stamps]
        moves += [(lock, finished / LOCK)]
        for source, target in moves:
            undo.callback(_move_back, source, target)  # first, since Ctrl-C may come just after the move
            source.replace(target)
        undo.pop_all()


def _move_back(source: Path, target: Path) -> None:
    if not source.exists() and target.exists():
        target.replace(source)


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())

"""A check on what numba's disk cache hands back.

numba updates a kernel's index before the file that it points to, and reuses file names. A process that reads
in between, or two that write at once, can get code for other argument types or from other versions. numba
also overlooks changes to helpers in other files. So each entry is stored with a label, and one whose label
is not the expected one is compiled again.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba

from .digests import digest

_PACKAGE = Path(__file__).parents[1]


@cache
def _build() -> str:
    """Identify the compiler, and the source of every file that speaks of kernels or their subroutines."""
    sources = (path.read_text(encoding="utf-8", errors="replace") for path in sorted(_PACKAGE.rglob("*.py")))
    compiled = [source for source in sources if "kernel" in source or "subroutine" in source]
    return digest(numba.__version__, llvmlite.__version__, *compiled)


@dataclass(frozen=True)
class _LabelledEntries:
    """Stands in for numba's store of one kernel's entries."""

    entries: Any
    build: str  # taken at import, since an upgrade may replace the files while the process runs

    def save(self, key: object, code: object) -> None:
        with suppress(OSError):  # a full disk only costs the next process a compilation
            try:
                self.entries.save(key, ((self.build, key), code))
            except Exception:  # the index is damaged or foreign, so start a new one
                self.entries.flush()
                self.entries.save(key, ((self.build, key), code))

    def load(self, key: object) -> object | None:
        try:
            label, code = self.entries.load(key)
        except Exception:  # no entry, or a foreign one, whose unpickling can raise anything
            return None
        return code if label == (self.build, key) else None

    def flush(self) -> None:
        self.entries.flush()


def check_entries(dispatcher: Any) -> None:
    """Make a cached kernel load only its own entries. numba has no public hook for this."""
    with suppress(AttributeError):  # compilation is switched off, or this numba keeps its cache otherwise
        dispatcher._cache._cache_file = _LabelledEntries(dispatcher._cache._cache_file, _build())


def awaits_compilation(dispatcher: Any) -> bool:
    """Tell whether a kernel has a cache on disk, but nothing in it that this build can use."""
    try:
        labelled = dispatcher._cache._cache_file
        return not any(labelled.load(key) for key in labelled.entries._load_index())
    except Exception:  # it has no cache, or the index is damaged
        return False

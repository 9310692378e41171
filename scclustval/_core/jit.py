"""How kernels are compiled and cached.

This file alone uses numba's two private names: the option `_nrt`, and a dispatcher's `_cache`. Kernels
still compile and run if numba drops either.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
from llvmlite import ir
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic

from .digests import digest

F = TypeVar("F", bound=Callable[..., Any])

# numba checks a signed index for being negative at every use, so hot loops count in this type.
uint64: Any = numba.uint64

_PACKAGE = Path(__file__).parents[1]
_IS_COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def kernel(function: F) -> F:
    """Compile a function that allocates nothing. It releases the GIL."""
    return _cached(function, _options(allocates=False))


def allocating_kernel(function: F) -> F:
    """Compile a kernel that makes arrays of its own."""
    return _cached(function, _options(allocates=True))


def summing_kernel(function: F) -> F:
    """Compile an allocating kernel whose sums may be regrouped, so that they use vector instructions."""
    return _cached(function, _options(allocates=True) | {"fastmath": {"reassoc"}})


def subroutine(function: F) -> F:
    """Compile a helper into the kernels that call it. Python cannot call it."""
    options: dict[str, Any] = _options(allocates=False) | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(function, **options)  # type: ignore[return-value]


def awaits_compilation(dispatcher: Any) -> bool:
    """Tell whether a kernel has a cache on disk, but nothing in it that this build can use."""
    try:
        labelled = dispatcher._cache._cache_file
        return not any(labelled.load(key) for key in labelled.entries._load_index())
    except Exception:  # it has no cache, or the index is damaged
        return False


def _options(*, allocates: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if hasattr(CPUTargetOptions, "_nrt"):
        # Without numba's runtime, code cannot allocate and counts no references. That compiles a quarter
        # faster, and threads do not contend for the counts of shared arrays.
        options["_nrt"] = allocates
    return options


def _cached(function: F, options: dict[str, Any]) -> F:
    """Compile on first use, and cache on disk wherever numba can write."""
    try:
        compiled: Any = numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(function, **options)  # type: ignore[return-value]
    with suppress(AttributeError):  # compilation is switched off, or this numba keeps its cache otherwise
        compiled._cache._cache_file = _LabelledEntries(compiled._cache._cache_file, _build())
    return compiled


@cache
def _build() -> str:
    """Identify the compiler, and the source of every file that speaks of kernels or their subroutines."""
    sources = (path.read_text(encoding="utf-8", errors="replace") for path in sorted(_PACKAGE.rglob("*.py")))
    compiled = [source for source in sources if "kernel" in source or "subroutine" in source]
    return digest(numba.__version__, llvmlite.__version__, *compiled)


@dataclass(frozen=True)
class _LabelledEntries:
    """Stands in for numba's store of one kernel's entries, since numba has no public hook to check them.

    numba updates a kernel's index before the file that it points to, and reuses file names. A process that
    reads in between, or two that write at once, can get code for other argument types or from other versions.
    numba also overlooks changes to helpers in other files. So each entry is stored with a label, and one
    whose label is not the expected one is compiled again.
    """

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


def _prefetch(_typing_context: Any, array: Any, index: Any) -> Any:
    """Ask the processor to start loading `array[index]`. A hint only: any index is safe."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, numba.intp)
        pointer, integer = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], signature)
        for_reading, keep_close, is_data = integer(0), integer(3), integer(1)
        address = builder.bitcast(builder.gep(data, [offset]), pointer)
        builder.call(hint, [address, for_reading, keep_close, is_data])
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _trailing_zeros(_typing_context: Any, value: Any) -> Any:
    """Find the position of the lowest set bit of an integer that is not 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return value(value), generate


def _trailing_zeros_in_python(value: Any) -> Any:
    return type(value)((int(value) & -int(value)).bit_length() - 1)


prefetch: Any = intrinsic(_prefetch) if _IS_COMPILING else lambda _array, _index: None
trailing_zeros: Any = intrinsic(_trailing_zeros) if _IS_COMPILING else _trailing_zeros_in_python

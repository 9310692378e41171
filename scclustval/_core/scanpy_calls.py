"""Calling scanpy on a scratch object, whatever the user's settings and without a trace."""

import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

_in_use = threading.RLock()  # all that is set aside below is shared between threads


@contextmanager
def plain_scanpy() -> Iterator[Any]:
    """Provide scanpy with its classic defaults. Its use of global generators, and its notes, stay inside."""
    import scanpy as sc

    has_presets = hasattr(sc, "Preset")
    with (
        _in_use,
        warnings.catch_warnings(),
        sc.settings.preset.override(sc.Preset.ScanpyV1) if has_presets else nullcontext(),
    ):
        for category in (ImportWarning, DeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            yield sc
        finally:
            random.setstate(python)
            np.random.set_state(numpy)  # noqa: NPY002

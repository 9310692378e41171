"""What identifies data and the software that read it: content hashes, and versions."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version

import numpy as np

_LIBRARIES = ("scanpy", "anndata", "numpy", "scipy", "pandas", "scikit-learn", "numba")


def digest(*parts: np.ndarray | str) -> str:
    """Hash arrays, with their types and shapes, and strings."""
    hasher = hashlib.sha256()
    for part in parts:
        if isinstance(part, str):
            hasher.update(f"{len(part)}:{part}".encode())
        else:
            hasher.update(f"{part.dtype.str}{part.shape}".encode())
            hasher.update(np.ascontiguousarray(part).data)
    return hasher.hexdigest()[:32]


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}

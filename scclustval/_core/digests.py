"""Content hashes."""

import hashlib

import numpy as np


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

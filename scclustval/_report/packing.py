"""Arrays and records as text that a script can read."""

import base64
import gzip
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

NO_SCORE = 255


def packed(values: Any, dtype: str) -> str:
    """Write an array in base 64."""
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def as_bytes(scores: Any) -> str:
    """Do so with a byte for each number from 0 to 1."""
    return packed(np.nan_to_num(np.rint(np.asarray(scores).clip(0, 1) * (NO_SCORE - 1)), nan=NO_SCORE), "u1")


def compressed(data: bytes) -> str:
    """Write bytes as gzip in base 64."""
    return base64.b64encode(gzip.compress(data, compresslevel=3, mtime=0)).decode()


def plain(value: Any) -> Any:
    """Turn records into what JSON can hold. Numbers keep four digits, and NaN becomes null."""
    if isinstance(value, str | int):
        return value
    if isinstance(value, float | np.floating):
        digits = ".4g" if -1000 < value < 1000 else ".0f"
        return float(format(value, digits)) if np.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value.item() if isinstance(value, np.generic) else value

"""The versions that results depend on."""

import platform
from functools import cache
from importlib.metadata import version

_LIBRARIES = ("scanpy", "anndata", "numpy", "scipy", "pandas", "scikit-learn", "numba")


@cache
def library_versions() -> dict[str, str]:
    """List those of the libraries, and of Python."""
    return {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}

"""How far to trust a single-cell clustering, cell by cell, and which one to use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import InputError

if TYPE_CHECKING:
    from . import datasets, get, metrics, pl, pp, tl
    from ._report.page import report

__version__ = "0.5.0.dev0"
__all__ = ["InputError", "datasets", "get", "metrics", "pl", "pp", "report", "tl"]


def __getattr__(name: str) -> Any:
    # Loading on first use keeps `import scclustval` instant.
    if name == "report":
        return import_module("._report.page", __name__).report
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

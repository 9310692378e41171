"""What the texts know of a stored result."""

from collections.abc import Mapping
from typing import Any

import numpy as np


class Entry:
    """The values and tables of `uns[key]`, in today's layout."""

    def __init__(self, key: str, entry: Mapping[str, Any]) -> None:
        self.key, self.entry = key, entry
        self.params: Mapping[str, Any] = entry["params"]
        self.has_earlier_rules: bool = entry.get("has_earlier_rules", False)  # of stability; set on upgrading

    def __getitem__(self, name: str) -> Any:
        return self.entry[name]

    def listed(self, argument: str) -> list[str]:
        """List the names that an argument gave."""
        named = self.params.get(argument)
        return [] if named is None else [str(name) for name in np.ravel(named)]

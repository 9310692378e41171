"""What each setting is called, in tables, plots and sentences."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._expression import BUILT_IN_SETS

OWN = "your own"  # the set of genes, or the kind of graph, where it is the user's and none of ours

_ALGORITHMS = {"leiden": "Leiden", "louvain": "Louvain", "louvain_refined": "refined Louvain", "slm": "SLM"}


def setting_name(setting: Mapping[Any, Any]) -> str:
    """Name a setting by the columns of its step."""
    if "feature_set" in setting:
        return genes_name(setting["feature_set"], f"{setting['step']:,}")
    if "algorithm" in setting:
        return _ALGORITHMS.get(setting["algorithm"], setting["algorithm"])
    if setting["kind"] == OWN:
        return f"{OWN} graph"
    return f"{neighbors_name(setting['n_neighbors'])} ({setting['kind']})"


def neighbors_name(n_neighbors: int) -> str:
    """Name a setting of the step on connectivity."""
    return f"{n_neighbors} neighbours"


def with_names(table: pd.DataFrame) -> pd.DataFrame:
    """Add the column `setting` to a step's table. Embeddings are named if there are several."""
    names = pd.Series([setting_name(row) for row in table.to_dict("records")], table.index, dtype=object)
    if "embedding" in table and table["embedding"].nunique() > 1:
        names += " in " + table["embedding"].astype(object)
    return table.assign(setting=names)


def genes_name(feature_set: str, size: str) -> str:
    """Name the top of a set of genes."""
    if feature_set == OWN:
        return f"{OWN} genes" if size == "0" else f"{OWN} {size} genes"
    return (
        f"{size} {feature_set} genes" if feature_set in BUILT_IN_SETS else f'{size} genes of "{feature_set}"'
    )

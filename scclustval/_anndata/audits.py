"""Read an audit back."""

import pandas as pd
from anndata import AnnData

from .results import Stored

FLAGS = {"mixed": "mixed", "batch": "batch", "doublets": "doublets", "low_quality": "low quality"}


class StoredAudit(Stored):
    """A result of `tl.audit`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.audit")
        self.groupby: str = self.params["groupby"]

    def clusters(self) -> pd.DataFrame:
        """List the clusters, with their `faults` in words: the flags, and an arbitrary boundary."""
        table = self.table("clusters")
        marks = table[list(FLAGS)].rename(columns=FLAGS).assign(arbitrary=table["verdict"] == "arbitrary")
        return table.assign(faults=[", ".join(marks.columns[row]) for row in marks.to_numpy(dtype=bool)])

    def needing_attention(self) -> pd.DataFrame:
        """List the clusters with a fault, the largest first."""
        table = self.clusters()
        return table[table["faults"] != ""].sort_values("n_cells", ascending=False, kind="stable")

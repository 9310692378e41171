"""Read an audit back."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import CONFOUNDED, Summary, describe_confusions, summarise_audit
from .._core import encode
from .dot_plots import DotRow
from .results import StoredAdvice

FLAGS = {"mixed": "mixed", "batch": "batch", "doublets": "doublets", "low_quality": "low quality"}


def with_faults(clusters: pd.DataFrame) -> pd.DataFrame:
    """Add the column `faults`: the flags, and the verdict of a cluster that has no natural edge."""
    marks = clusters[list(FLAGS)].rename(columns=FLAGS)
    marks["arbitrary"], marks["graded"] = clusters["verdict"] == "arbitrary", clusters["verdict"] == "graded"
    if "coarse" in clusters:
        marks["too small"] = (clusters["verdict"] == "too small") & (
            clusters["coarse"] != clusters["cluster"]
        )
    return clusters.assign(faults=[", ".join(marks.columns[row]) for row in marks.to_numpy(dtype=bool)])


class StoredAudit(StoredAdvice):
    """A result of `tl.audit`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.audit")
        self.groupby: str = self.params["groupby"]

    def changed_labels(self) -> list[str]:
        """Also compare the audited column with the merged labels, which works after subsetting too."""
        obs, changed = self.adata.obs, super().changed_labels()
        if self.groupby in changed or self.groupby not in obs or f"{self.key}_labels" not in obs:
            return changed
        if self.has_same_cells() and "label_digests" in self.entry:
            return changed
        now, merged = (encode(obs[column], column) for column in (self.groupby, f"{self.key}_labels"))
        merged_into = self["clusters"].set_index("cluster")["merged_into"].reindex(now.names)
        expected = np.append(pd.Index(merged.names).get_indexer(merged_into), -1)[now.codes]
        return changed if np.array_equal(expected, merged.codes) else [self.groupby, *changed]

    def clusters(self) -> pd.DataFrame:
        """List the clusters, with their `faults` in words."""
        return with_faults(self.table("clusters"))

    def dot_rows(self) -> list[DotRow]:
        """Describe the clusters for the dot plot."""
        markers = self["markers"]
        return [
            DotRow(row.cluster, markers[markers["cluster"] == row.cluster], {row.cluster: row.n_cells})
            for row in self["clusters"].itertuples()
        ]

    def summary(self) -> Summary:
        """Put the findings in words."""
        clusters = self.clusters()
        context = [CONFOUNDED] if self.entry.get("confounded") else []
        context += self.design(clusters)
        pointers = []
        if (confusions := self.entry.get("confusions")) is not None:
            context += describe_confusions(confusions, clusters["n_cells"].sum())
            if confusions["n_doubted"].any():
                pointers.append(f'The suggested labels are in obs["{self.key}_suggested"].')
        return summarise_audit(self.groupby, clusters, context, pointers, [self["note"]])

    def needing_attention(self) -> pd.DataFrame:
        """List the clusters with a fault, the largest first."""
        table = self.clusters()
        return table[table["faults"] != ""].sort_values("n_cells", ascending=False, kind="stable")

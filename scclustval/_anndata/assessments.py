"""Read an assessment back, whichever release stored it."""

import pandas as pd
from anndata import AnnData

from .._advice import Recommendation, Summary, summarise_assessment
from .results import StoredAdvice

_MIN_CUTS_SHOWN = 6


class StoredAssessment(StoredAdvice):
    """A result of `tl.assess`. Those of release 0.1 have candidates that are not nested, and no levels."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.assess")
        self.has_tree = "n_fine" in self.entry

    @property
    def levels(self) -> dict[str, int]:
        """The number of clusters at each level, from coarse to fine."""
        entries = {"coarse": "n_coarse", "recommended": "n_clusters", "fine": "n_fine"}
        return {name: int(self[entry]) for name, entry in entries.items() if entry in self.entry}

    def candidates(self) -> pd.DataFrame:
        """List the cuts worth showing, by k: those down to the fine level, and always the first few."""
        table = self.table("candidates").sort_values("k")
        return table[table["k"] <= max(self["n_fine"], _MIN_CUTS_SHOWN)] if self.has_tree else table

    def clusters(self, k: int) -> pd.DataFrame:
        """List the clusters of one cut."""
        table = self.table("clusters")
        return table[table["k"] == k].reset_index(drop=True)

    def markers(self, k: int) -> pd.DataFrame:
        """List the markers of one cut. Earlier releases stored none."""
        if "markers" not in self.entry:
            return pd.DataFrame(columns=["cluster", "against", "gene"])
        return self["markers"][self["markers"]["k"] == k]

    def summary(self) -> Summary:
        """Put the recommendation in words."""
        k, runs = self["n_clusters"], self.table("runs")
        clusters, forks = self.clusters(k), self.boundaries() if self.has_tree else pd.DataFrame()
        markers = self.markers(k).query("against == 'rest'")
        return summarise_assessment(
            Recommendation(
                key=self.key,
                is_stable=self["stable"],
                levels=self.levels,
                clusters=clusters,
                markers={name: list(rows["gene"]) for name, rows in markers.groupby("cluster")},
                batch_key=", ".join(self.columns("batch_key")),
                n_batch_boundaries=int(forks.get("merged_as_batch", forks["batch"]).sum())
                if self.has_tree
                else 0,
                is_confounded=self.entry.get("confounded", False),
                context=self.design(clusters),
                runs=runs[runs["resolution"] == self["resolution"]],
                agreement=self.adata.obs.get(f"{self.key}_agreement"),
                notes=[self.entry.get("note", ""), self.entry.get("source", "")],
            )
        )

    def boundaries(self) -> pd.DataFrame:
        """Give a row for the boundary that each of those cuts adds, between `cluster` and `other`."""
        splits = self.table("splits")
        sides = splits[splits["is_split"] & splits["k"].isin(self.candidates()["k"])]
        return sides.iloc[::2].assign(other=sides["cluster"].iloc[1::2].to_numpy()).reset_index(drop=True)

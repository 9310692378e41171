"""Read an assessment back, whichever release stored it."""

import pandas as pd
from anndata import AnnData

from .._advice import MIN_CUTS_SHOWN, Recommendation, Summary, summarise_assessment
from .._core import checks
from .._errors import InputValueError
from .dot_plots import DotRow
from .restrictions import nested_prefix
from .results import StoredAdvice
from .trees import Branch, grow_branches

LEVEL_SUFFIXES = {"recommended": "_labels", "fine": "_fine", "coarse": "_coarse"}  # of their columns


class StoredAssessment(StoredAdvice):
    """A result of `tl.assess`. Those of release 0.1 have candidates that are not nested, and no levels."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.assess")
        self.has_tree = "n_fine" in self.entry
        self.restricted_to = self.columns("restrict_values")

    @property
    def levels(self) -> dict[str, int]:
        """The number of clusters at each level, from coarse to fine."""
        entries = {"coarse": "n_coarse", "recommended": "n_clusters", "fine": "n_fine"}
        return {name: int(self[entry]) for name, entry in entries.items() if entry in self.entry}

    def candidates(self) -> pd.DataFrame:
        """List the cuts worth showing, by k: those down to the fine level, and always the first few."""
        table = self.table("candidates").sort_values("k")
        return table[table["k"] <= max(self["n_fine"], MIN_CUTS_SHOWN)] if self.has_tree else table

    @property
    def last_k(self) -> int:
        """The finest cut worth showing."""
        return int(max(self.candidates()["k"], default=1))

    def k_of(self, level: str | int) -> int:
        """Give the number of clusters of a level, or check that a number is that of a stored cut."""
        if isinstance(level, str):
            return self.levels[checks.choice("level", level, self.levels)]
        if level not in (cuts := sorted({self["n_clusters"], *self["candidates"]["k"]})):
            raise InputValueError(
                f"`level` must be one of {checks.listing(self.levels)}, or a number of clusters among "
                f"{checks.listing(cuts, 40)}; got {level!r}."
            )
        return int(level)

    def dot_rows(self, k: int) -> list[DotRow]:
        """Describe the clusters of a level for the dot plot, in the order of the tree."""
        if k not in self.levels.values():
            raise InputValueError(f"`level` must be one of {checks.listing(self.levels)}; got {k!r}.")
        if not self.has_tree:
            return []
        markers = self.markers(k)
        return [
            DotRow(
                branch.names[k],
                markers[markers["cluster"] == branch.names[k]],
                {leaf.names[self.last_k]: leaf.n_cells for leaf in branch.descendants() if not leaf.children},
            )
            for branch in self.branches(self.last_k)
            if k in branch.names
        ]

    def names(self, k: int) -> list[str]:
        """Name the clusters of one cut."""
        return [f"{nested_prefix(self.restricted_to)}{label}" for label in range(k)]

    def labels(self, k: int) -> pd.Series:
        """Give every cell's label at one cut. That of a level is named after its column of `obs`."""
        for level, suffix in LEVEL_SUFFIXES.items():
            if self.levels.get(level) == k and self.key + suffix in self.adata.obs:
                return self.obs(suffix)
        if k > 1:
            return self.obsm("_labels_by_k")[str(k)]
        finer = self.obs("_labels")
        is_own = finer.isin(self.names(self["n_clusters"]))
        return finer.astype(object).mask(is_own, self.names(1)[0]).astype("category").rename("1")

    def branches(self, last_k: int) -> list[Branch]:
        """Give the tree down to one cut. Parents come before their children, and the larger child first."""
        splits = self.table("splits")
        n_cells = splits["n_cells"][splits["k"] == 2].sum() or self.labels(1).isin(self.names(1)).sum()
        return grow_branches(Branch(int(n_cells), {1: self.names(1)[0]}), splits[splits["k"] <= last_k])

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
                restricted_to=self.restricted_to,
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

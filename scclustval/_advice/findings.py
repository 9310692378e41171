"""All that an assessment, an audit or a comparison of embeddings has found, under its stored names.

Every view reads this, and works out no advice of its own. `docs/storage.md` explains the columns.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, Literal, NamedTuple, Self, TypeAlias, TypeVar, get_args, get_type_hints

import numpy as np
import pandas as pd

from .._evidence.markers import Marker

Verdict: TypeAlias = Literal["arbitrary", "graded", "too small", "continuous", "distinct"]  # weakest first
Action: TypeAlias = Literal["keep", "choose", "merge", "split", "remove", "integrate", "check"]
Flag: TypeAlias = Literal["differs_by_sample", "mixed", "batch", "doublets", "low_quality"]
Status: TypeAlias = Literal["fail", "warn", "pass"]
Row: TypeAlias = dict[str, Any]
Columns: TypeAlias = Mapping[str, type]

UNKNOWN = -1  # a number that does not apply, such as that of samples without `batch_key`
MIN_CUTS_SHOWN = 6  # also if the fine level has fewer clusters
MAX_DOT_GENES = 5  # for each cluster

# The codes of problems, the most urgent first.
FAILING = ("wrong_coordinates", "copies", "missing_genes", "integrate")
WARNING = ("remove", "split", "merge", "check")

_BLANKS = {str: "", bool: False, int: UNKNOWN, float: np.nan}

_REASON = {"reason": str, "name_positions": str}
_BOUNDARY_CAUSES = {
    "gene_effect": float,
    "marker_fold": float,
    "close_call": bool,
    "genes_a": str,
    "genes_b": str,
    "driver": str,
    "n_shared_samples": int,
    "condition": str,
}
_CLUSTERS = {
    "cluster": str,
    "n_cells": int,
    "n_samples": int,
    "verdict": str,
    "action": str,
    "close_call": bool,
    "nearest": str,
    "why": str,
    "why_positions": str,
    **_REASON,
    "marked_by": str,
    "shallow": bool,
    "needs_integration": bool,
    "gene_effect": float,
    "driver": str,
    "n_shared_samples": int,
    "condition": str,
    "condition_partner": str,
    **dict.fromkeys(get_args(Flag), bool),
}
_BOUNDARIES = {
    **dict.fromkeys(["a", "b", "verdict"], str),
    **dict.fromkeys(["merged", "merged_coarse", "batch"], bool),
    **_REASON,
    **dict.fromkeys(["depth", "p_value", "p_uncorrected", "reproducibility", "d_prime"], float),
    **dict.fromkeys(["apart", "batch_overlap"], float),
    **_BOUNDARY_CAUSES,
}
_OF_ONE_CLUSTERING: dict[str, Columns] = {
    "clusters": _CLUSTERS,
    "boundaries": _BOUNDARIES,
    "markers": {"cluster": str, "against": str, "rank": int, **get_type_hints(Marker)},
    "joins": {"cluster": str, "marker_fold": float, **_REASON},
    "histograms": {"a": str, "b": str, "left": float, "right": float, "n_a": int, "n_b": int},
    "batches": {"cluster": str, "batch": str, "n_cells": int},
    "quality": {"cluster": str, "measure": str, "median": float},
    "expression": {"cluster": str, "var_index": int, "mean": float, "share": float},
}
AUDIT_TABLES: dict[str, Columns] = {
    **_OF_ONE_CLUSTERING,
    "clusters": {
        **_CLUSTERS,
        **dict.fromkeys(["merged_into", "coarse"], str),
        **dict.fromkeys(["depth", "p_value", "reproducibility", "d_prime"], float),
        "n_populations": int,
        "batch_counterpart": str,
        "batch_overlap": float,
        **dict.fromkeys(["parent_a", "parent_b"], str),
        "cells_worth": float,
        "quality_measure": str,
        "quality_auroc": float,
    },
    "confusions": {"cluster": str, "other": str, "n_cells": int, "n_doubted": int, "overlap": bool},
}
TREE_TABLES: dict[str, Columns] = {
    **{name: {"k": int, **columns} for name, columns in _OF_ONE_CLUSTERING.items()},
    "clusters": {"k": int, **_CLUSTERS, "ecc": float, "jaccard": float, "hplus": float, "confused_with": str},
    "boundaries": {"k": int, **_BOUNDARIES, "fork": int},  # the k of the fork that it is the weakest of
    "candidates": {
        **dict.fromkeys(["k", "rank"], int),
        **dict.fromkeys(["stable", "recommended"], bool),
        "level": str,
        **dict.fromkeys(["resolution", "ecc", "jaccard", "hplus", "valley", "frequency"], float),
        **dict.fromkeys(["n_runs", "n_subsamples"], int),
        "reason": str,
    },
    "splits": {
        "parent_k": int,
        "parent": str,
        "k": int,
        "cluster": str,
        "n_cells": int,
        "is_split": bool,
        **dict.fromkeys(["level", "verdict"], str),
        **dict.fromkeys(["batch", "merged_as_batch", "merged_by_markers"], bool),
        **dict.fromkeys(["strength", "apart", "d_prime", "reproducibility", "depth", "p_value"], float),
        "batch_overlap": float,
        **_REASON,
        **_BOUNDARY_CAUSES,
    },
}
PROBLEM_COLUMNS: Columns = {"code": str, "clusters": str, "share": float, "text": str}
INTEGRATION_TABLES: dict[str, Columns] = {
    "scores": {
        "use_rep": str,
        "n_clusters": int,
        **dict.fromkeys(["split", "fused"], float),  # shares of all cells
        "smears": bool,  # it runs most cell types together, and so cannot be the best
        "sample_variance": float,  # the share of its variance that lies between samples
    },
    "clusters": {"use_rep": str, "cluster": str, "n_cells": int, "split": bool, "fused": bool, "why": str},
}


class Scope(NamedTuple):
    """What the findings rest on, and what the data did not allow."""

    skipped: Sequence[str]
    note: str
    n_samples: int
    likely_batch_key: str
    confounded: bool
    n_cells: int
    n_copies: int
    n_unmeasured_genes: int
    n_to_integrate: int  # the cells of the types that samples split, if that calls for integrating
    wrong_coordinates: bool
    rules_revision: int


class Problem(NamedTuple):
    """One thing to do about a study. `_text` adds the words."""

    code: str
    clusters: list[str]
    share: float  # of the cells
    text: str = ""


@dataclass(frozen=True)
class Findings:
    """The tables on one clustering, or on the levels of a tree."""

    scope: Scope
    clusters: pd.DataFrame
    boundaries: pd.DataFrame
    markers: pd.DataFrame
    joins: pd.DataFrame
    histograms: pd.DataFrame
    batches: pd.DataFrame
    quality: pd.DataFrame
    expression: pd.DataFrame

    @property
    def needing_attention(self) -> pd.DataFrame:
        """The clusters with any action but `keep`."""
        return self.clusters[~self.clusters["action"].isin(["keep", ""])]

    @property
    def too_small(self) -> pd.Series:
        """Mark the clusters against which nothing speaks but their size."""
        clusters = self.clusters
        has_flag = clusters[list(get_args(Flag))].any(axis=1)
        return (clusters["verdict"] == "too small") & (clusters["action"] == "check") & ~has_flag

    @property
    def problems(self) -> list[Problem]:
        """What to do about one clustering, the most urgent first. Of a tree, ask one level."""
        scope, clusters = self.scope, self.clusters
        n_concerned = {
            "wrong_coordinates": scope.n_cells if scope.wrong_coordinates else 0,
            "copies": scope.n_copies,
            "missing_genes": scope.n_cells if scope.n_unmeasured_genes else 0,
            "integrate": scope.n_to_integrate,
        }
        actions = clusters["action"].mask(self.too_small | scope.wrong_coordinates, "")
        if not scope.n_to_integrate:  # as in a confounded design, in an earlier release
            actions = actions.replace("integrate", "check")
        names = {code: clusters["cluster"][actions == code] for code in WARNING}
        names["integrate"] = clusters["cluster"][clusters["needs_integration"] | (actions == "integrate")]
        n_concerned |= {code: clusters["n_cells"][actions == code].sum() for code in WARNING}
        return [
            Problem(code, list(names.get(code, [])), float(n_concerned[code] / scope.n_cells))
            for code in (*FAILING, *WARNING)
            if n_concerned[code]
        ]

    @property
    def status(self) -> Status:
        if not (problems := self.problems):
            return "pass"
        return "fail" if problems[0].code in FAILING else "warn"

    @property
    def flags(self) -> list[list[str]]:
        """The names of each cluster's flags, with spaces for underscores."""
        rows = self.clusters[list(get_args(Flag))].to_dict("records")
        return [[flag.replace("_", " ") for flag, is_set in row.items() if is_set] for row in rows]

    def expression_by_gene(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the means and the shares of `expression`, as cluster × `var_index` tables."""
        wide = self.expression.pivot(index="cluster", columns="var_index", values=["mean", "share"])
        return wide["mean"], wide["share"]


@dataclass(frozen=True)
class AuditFindings(Findings):
    confusions: pd.DataFrame


@dataclass(frozen=True)
class TreeFindings(Findings):
    candidates: pd.DataFrame
    splits: pd.DataFrame
    runs: pd.DataFrame
    stable: bool
    n_clusters: int
    n_coarse: int
    n_fine: int
    n_fewest: int  # clusters that another seed may well recommend
    n_most: int
    resolution: float
    agreement: float
    nested: bool = True  # stored for users' scripts; no view needs it

    def at(self, k: int) -> Self:
        """Keep the rows on the clusters of one cut. Those of `expression` serve every cut."""
        tables = {name: getattr(self, name) for name in _OF_ONE_CLUSTERING if name != "expression"}
        return replace(
            self, **{name: table[table["k"] == k].reset_index(drop=True) for name, table in tables.items()}
        )

    @property
    def levels(self) -> dict[str, int]:
        """The number of clusters at each level, from coarse to fine."""
        return {"coarse": int(self.n_coarse), "recommended": int(self.n_clusters), "fine": int(self.n_fine)}

    @property
    def cuts_shown(self) -> pd.DataFrame:
        """The candidates worth showing, by k: those down to the fine level, and always the first few."""
        return self.candidates[self.candidates["k"] <= max(self.n_fine, MIN_CUTS_SHOWN)].sort_values("k")

    @cached_property
    def forks(self) -> pd.DataFrame:
        """A row for the boundary that each cut shown adds, between `cluster` and `other`."""
        sides = self.splits[self.splits["is_split"] & self.splits["k"].isin(self.cuts_shown["k"])]
        return sides.iloc[::2].assign(other=sides["cluster"].iloc[1::2].to_numpy()).reset_index(drop=True)

    @property
    def last_k(self) -> int:
        """The cut whose clusters are the smallest parts that a view has."""
        return int(max(self.forks["k"], default=self.n_clusters))

    @property
    def first_k(self) -> int:
        """The cut above the first fork. Its clusters are the roots."""
        return self.last_k - len(self.forks)

    def crossings(self, level_k: int) -> dict[int, Row]:
        """Give each fork's weakest boundary at one level, or else at the recommended or the fine level."""
        crossing = self.boundaries[self.boundaries["fork"] != UNKNOWN]
        by_level = [crossing[crossing["k"] == k] for k in (level_k, self.n_clusters, self.n_fine)]
        return pd.concat(by_level).drop_duplicates("fork").set_index("fork").to_dict("index")

    def branches(self, root_sizes: Mapping[str, int], last_k: int, level_k: int) -> list["Branch"]:
        """Follow the forks from the roots down to one cut. Parents precede their children."""
        roots = {name: Branch(n_cells, {self.first_k: name}) for name, n_cells in root_sizes.items()}
        by_name = {(self.first_k, name): root for name, root in roots.items()}
        crossings = self.crossings(level_k)
        forks = self.splits["k"][self.splits["is_split"] & (self.splits["k"] <= last_k)]
        for row in self.splits[self.splits["k"].isin(forks)].itertuples():
            branch = parent = by_name[row.parent_k, row.parent]
            if row.is_split:
                branch = Branch(row.n_cells, {}, row)
                parent.children.append(branch)
                parent.weakest = crossings.get(row.k)
            branch.names[row.k] = row.cluster
            by_name[row.k, row.cluster] = branch
        return [branch for root in roots.values() for branch in root.descendants()]


@dataclass(frozen=True)
class IntegrationFindings:
    """If the samples are `confounded` with the types, the data cannot tell which embedding is best."""

    best: str
    confounded: bool
    has_genes: bool
    scores: pd.DataFrame
    clusters: pd.DataFrame


@dataclass(eq=False)
class Branch:
    """A cluster, from the k at which it appears until it is split."""

    n_cells: int
    names: dict[int, str]  # its label at each of those k
    origin: Any = None  # its row of `splits` at the fork where it appears; a root has none
    children: list["Branch"] = field(default_factory=list)
    weakest: Row | None = (
        None  # the row of `boundaries` where its children are least apart, if a level has one
    )

    @property
    def first(self) -> int:
        return min(self.names)

    @property
    def last(self) -> int:
        return max(self.names)

    @property
    def fork(self) -> Any:
        """The first child's row of `splits`, with the verdict and the scores of the `weakest` boundary."""
        row = self.children[0].origin
        if self.weakest is None:
            return row
        return row._replace(**{name: self.weakest[name] for name in ("verdict", "depth", "reproducibility")})

    @property
    def genes(self) -> list[str]:
        """The genes that are higher in it than on the other side of the fork where it appears."""
        return list(filter(None, self.origin.genes_a.split(", "))) if self.origin else []

    def descendants(self) -> list["Branch"]:
        """List itself and all below it, each before its children."""
        ordered, waiting = [], [self]
        while waiting:
            ordered.append(waiting.pop())
            waiting += ordered[-1].children[::-1]
        return ordered

    def names_at(self, k: int) -> list[str]:
        """Name the clusters that it consists of at a cut. There are none if it is part of a larger one."""
        return [branch.names[k] for branch in self.descendants() if k in branch.names]

    def leaves(self) -> list["Branch"]:
        return [branch for branch in self.descendants() if not branch.children]


_Kind = TypeVar("_Kind", bound=Findings | IntegrationFindings)


def load_findings(kind: type[_Kind], entry: Any) -> _Kind:
    """Read the fields from a stored result, which holds those of the scope beside the others."""
    values = {field.name: entry[field.name] for field in fields(kind) if field.name != "scope"}
    if issubclass(kind, Findings):
        values["scope"] = Scope(*(entry[name] for name in Scope._fields))
    return kind(**values)  # type: ignore[return-value]


def typed_table(rows: Iterable[Row], columns: Columns) -> pd.DataFrame:
    """Make a table whose columns have their types even if it is empty. What a row lacks is blank."""
    rows = list(rows)
    series = {}
    for name, kind in columns.items():
        values = [row.get(name, _BLANKS[kind]) for row in rows]
        series[name] = pd.Series(values, dtype=object if kind is str else kind)
    return pd.DataFrame(series)


def completed(table: pd.DataFrame | None, columns: Columns) -> pd.DataFrame:
    """Add the columns that a table lacks, with blank values."""
    if table is None:
        return typed_table([], columns)
    return table.assign(**{name: _BLANKS[kind] for name, kind in columns.items() if name not in table})


def dot_genes(markers: pd.DataFrame) -> list[int]:
    """Choose among one cluster's markers: in turn against all other cells, and against its nearest."""
    lists = (markers["var_index"][markers["against"] == against] for against in ("rest", "nearest"))
    in_turn = (gene for genes in zip_longest(*lists) for gene in genes if gene is not None)
    return list(dict.fromkeys(in_turn))[:MAX_DOT_GENES]

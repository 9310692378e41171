"""An assessment as the tables `candidates`, `clusters` and `splits`. See `docs/storage.md`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pandas as pd

from .._evidence import Group
from .assessment import Assessment
from .boundaries import ClusterVerdict, cluster_verdicts
from .reasons import describe_split
from .tree import Tree


class _Candidate(NamedTuple):
    k: int
    rank: int
    stable: bool
    recommended: bool
    level: str
    resolution: float
    ecc: float
    jaccard: float
    hplus: float
    valley: float
    frequency: float
    n_runs: int
    n_subsamples: int
    reason: str


class _Cluster(NamedTuple):
    k: int
    cluster: str
    n_cells: int
    ecc: float
    jaccard: float
    hplus: float
    confused_with: str
    verdict: str
    nearest: str


class _Branch(NamedTuple):
    parent_k: int
    parent: str
    k: int
    cluster: str
    n_cells: int
    is_split: bool = False
    level: str = ""
    verdict: str = ""
    batch: bool = False
    strength: float = np.nan
    apart: float = np.nan
    d_prime: float = np.nan
    reproducibility: float = np.nan
    depth: float = np.nan
    p_value: float = np.nan
    batch_overlap: float = np.nan
    reason: str = "Not split at this step."


def typed_table(rows: Iterable[Any], record: Any) -> pd.DataFrame:
    """Make a table of records, whose columns have their types even if it is empty."""
    types = {name: object if kind is str else kind for name, kind in get_type_hints(record).items()}
    return pd.DataFrame(list(rows), columns=list(types)).astype(types)


def assessment_tables(found: Assessment) -> dict[str, pd.DataFrame]:
    """Lay out the tree and all its evidence."""
    judged = {k: cluster_verdicts(found.boundaries.among(cut.groups)) for k, cut in found.cuts.items()}
    return {
        "candidates": _candidates(found, judged),
        "clusters": typed_table(
            (row for k in found.cuts for row in _clusters(found, k, judged[k])), _Cluster
        ),
        "splits": typed_table((row for k in found.cuts for row in _branches(found, k)), _Branch),
        "runs": found.runs,
    }


def _candidates(found: Assessment, judged: dict[int, dict[Group, ClusterVerdict]]) -> pd.DataFrame:
    """List the recommended cut, then the other levels, then the stable cuts, each from fine to coarse."""
    tree, rows = found.tree, []
    for k, cut in found.cuts.items():
        faults, levels = _faults(tree, k, judged[k].values()), _levels_at(tree, k)
        rows.append(
            _Candidate(
                k=k,
                rank=0,
                stable=not faults,
                recommended="recommended" in levels,
                level=", ".join(levels),
                resolution=cut.resolution,
                ecc=float(cut.ecc.mean(dtype=np.float64)),
                jaccard=cut.jaccard.min(),
                hplus=cut.hplus,
                valley=_deepest_valley(found, cut.groups),
                frequency=cut.frequency,
                n_runs=cut.n_runs,
                n_subsamples=found.n_subsamples,
                reason="; ".join(faults) or "every boundary has a gap or is reproducible",
            )
        )
    rows.sort(key=lambda row: (not row.recommended, not row.level, not row.stable, -row.k))
    return typed_table((row._replace(rank=rank) for rank, row in enumerate(rows, 1)), _Candidate)


def _levels_at(tree: Tree, k: int) -> list[str]:
    return [name for name, level in tree.levels._asdict().items() if level == k]


def _faults(tree: Tree, k: int, clusters: Iterable[ClusterVerdict]) -> list[str]:
    """Give the reasons why a cut is not stable."""
    checks = {
        "no boundary has a gap between types": not tree.has_gap(min(k, tree.levels.fine)),
        "only batches draw a boundary": any(split.is_batch for split in tree.splits[: k - 1]),
        "a boundary is arbitrary": any(c.verdict == "arbitrary" for c in clusters),
        "a boundary is too weak for the fine level": k > tree.levels.fine,
    }
    return [fault for fault, applies in checks.items() if applies]


def _deepest_valley(found: Assessment, groups: list[Group]) -> float:
    """Find the depth of the shallowest valley around the cluster that is best set off."""
    shallowest = dict.fromkeys(groups, 1.0)
    for sides, boundary in found.boundaries.among(groups).items():
        for side in sides:
            shallowest[side] = min(shallowest[side], boundary.evidence.valley.depth)
    return max(*shallowest.values(), 0.0)


def _clusters(found: Assessment, k: int, judged: dict[Group, ClusterVerdict]) -> Sequence[_Cluster]:
    cut = found.cuts[k]
    codes = cut.labels.astype(np.intp)
    sizes = np.bincount(codes)
    ecc, hplus = (np.bincount(codes, scores) / sizes for scores in (cut.ecc, cut.cell_hplus))
    return [
        _Cluster(
            k=k,
            cluster=str(label),
            n_cells=sizes[label],
            ecc=ecc[label],
            jaccard=cut.jaccard[label],
            hplus=hplus[label],
            confused_with=str(cut.rivals[label]),
            verdict=judged[group].verdict,
            nearest=str(cut.groups.index(judged[group].nearest)),
        )
        for label, group in enumerate(cut.groups)
    ]


def _branches(found: Assessment, k: int) -> Sequence[_Branch]:
    """Lead each cluster of a cut back to its parent. The two that the cut sets apart carry the evidence."""
    tree, split = found.tree, found.tree.splits[k - 2]
    parents = found.cuts[k - 1].groups if k > 2 else tree.cuts[1]
    parent_of_leaf = {leaf: str(label) for label, group in enumerate(parents) for leaf in group}
    boundary, rows = split.boundary, []
    for label, group in enumerate(found.cuts[k].groups):
        row = _Branch(k - 1, parent_of_leaf[group[0]], k, str(label), found.boundaries.geometry.size(group))
        if group in split.sides:
            row = row._replace(
                is_split=True,
                level=next((name for name, level in tree.levels._asdict().items() if k <= level), ""),
                verdict=boundary.verdict,
                batch=split.is_batch,
                strength=boundary.strength,
                apart=boundary.evidence.apart,
                d_prime=boundary.evidence.d_prime,
                reproducibility=boundary.evidence.reproducibility,
                depth=boundary.evidence.valley.depth,
                p_value=boundary.evidence.valley.p_value,
                batch_overlap=found.boundaries.evidence.batches.overlap(*split.sides)
                if found.boundaries.evidence.batches
                else np.nan,
                reason=describe_split(split),
            )
        rows.append(row)
    return rows

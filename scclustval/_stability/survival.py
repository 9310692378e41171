"""Whether the clusters of one clustering are found again under other settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.contingencies import Contingency, contingency
from .._core.labels import Labels, expand
from .pipeline import Pipeline
from .subsamples import UNSTABLE_JACCARD


@dataclass(frozen=True)
class StabilityFindings:
    """What `tl.stability` found, under the names that it is stored by."""

    choices: pd.DataFrame
    survival: pd.DataFrame
    clusters: pd.DataFrame
    skipped: pd.DataFrame
    stable_ks: list[int]
    resolution: float
    highest_resolution: float  # of the last step
    closest_k: int  # the number of clusters that the resolution gives,
    closest_ecs: float  # and the mean similarity of its runs to the tested clusters
    n_settings: int  # besides the chosen ones
    mean_ecc: float
    mean_ecs: float
    split_by_sample: str  # the column of samples that splits the clusters, or ""


class Survival(NamedTuple):
    """One clustering in one setting."""

    jaccard: np.ndarray  # resolution × cluster: with the most similar cluster there
    joins: np.ndarray  # by cluster: the one that its best match lumps it with, or -1
    ecs: np.ndarray  # by cell, at the resolution that comes closest


def judge_survival(
    labels: Labels, pipeline: Pipeline, split_by_sample: str
) -> tuple[StabilityFindings, np.ndarray, np.ndarray]:
    """Look for each cluster in every setting. Also return each cell's ECC, and its ECS across settings."""
    labelled = labels.codes >= 0
    codes = labels.codes[labelled]
    reach = pipeline.trials.reach
    names = np.append(labels.names, "")  # the last is for -1

    by_setting, ecs_by_setting = [], []
    for step, setting, is_chosen, ensemble in pipeline.tried:
        matches = find_again(labels.codes, ensemble.representatives(reach))
        jaccard = matches.jaccard.max(axis=0)
        joins = np.where(jaccard < UNSTABLE_JACCARD, names[matches.joins], "")
        rows = pd.DataFrame({"cluster": labels.names, "step": step, "setting": setting})
        by_setting.append(rows.assign(jaccard=jaccard, joins=joins, chosen=is_chosen))
        if not is_chosen:
            ecs_by_setting.append(matches.ecs.astype(np.float32))
    survival = pd.concat(by_setting, ignore_index=True)
    ecc = pipeline.consensus.ecc[labelled]
    ecs = np.mean(ecs_by_setting, axis=0) if ecs_by_setting else np.full(len(codes), np.nan)

    sizes = np.bincount(codes)
    with_final_settings = find_again(labels.codes, pipeline.ensemble.representatives(reach))
    resolutions = pd.DataFrame(np.where(with_final_settings.jaccard.T >= UNSTABLE_JACCARD, reach, np.nan))
    clusters = pd.DataFrame(
        {
            "cluster": labels.names,
            "n_cells": sizes,
            "ecc": np.bincount(codes, ecc) / sizes,
            "ecs": np.bincount(codes, ecs) / sizes,
            "lowest_resolution": resolutions.min(axis=1),
            "highest_resolution": resolutions.max(axis=1),
        }
    ).join(_losses(survival), on="cluster")
    clusters["survives"] = (clusters["n_lost"] == 0) & clusters["lowest_resolution"].notna()

    reruns = (pipeline.ensemble.labels(pipeline.resolution, seed)[labelled] for seed in pipeline.trials.seeds)
    similarities = [
        table.ecs @ table.counts / len(codes) for table in map(partial(contingency, codes), reruns)
    ]

    findings = StabilityFindings(
        choices=pd.DataFrame(pipeline.choices),
        survival=survival,
        clusters=clusters,
        skipped=pd.DataFrame(pipeline.skipped.items(), columns=["step", "reason"]),
        stable_ks=pipeline.stable_ks,
        resolution=pipeline.resolution,
        highest_resolution=pipeline.trials.sweep[-1],
        closest_k=pipeline.consensus.k,
        closest_ecs=float(np.mean(similarities)),
        n_settings=len(ecs_by_setting),
        mean_ecc=float(ecc.mean(dtype=np.float64)),
        mean_ecs=float(ecs.mean(dtype=np.float64)),
        split_by_sample=split_by_sample,
    )
    return findings, expand(ecc, labelled), expand(ecs, labelled)


def find_again(codes: np.ndarray, partitions: Sequence[np.ndarray]) -> Survival:
    """Look for each cluster in the partition at every resolution. Cells with the code -1 are left out."""
    labelled = codes >= 0
    tables = [contingency(codes[labelled], labels[labelled]) for labels in partitions]
    matches = [table.best_per_row(table.jaccard) for table in tables]
    jaccard = np.array([table.jaccard[entries] for table, entries in zip(tables, matches, strict=True)])
    joins = [
        _partner(tables[best], matches[best][cluster]) for cluster, best in enumerate(jaccard.argmax(axis=0))
    ]
    closest = max(tables, key=lambda table: table.ecs @ table.counts)
    return Survival(jaccard, np.array(joins), closest.ecs[closest.entry_of_cell])


def _partner(table: Contingency, entry: int) -> int:
    """Name the largest other cluster that lies mostly in a match, if that adds more cells than it misses."""
    cluster, match, shared = table.rows[entry], table.columns[entry], table.counts[entry]
    missed = table.row_sizes[cluster] - shared
    added = table.column_sizes[match] - shared
    is_mostly_there = 2 * table.counts > table.row_sizes[table.rows]
    others = np.flatnonzero((table.columns == match) & (table.rows != cluster) & is_mostly_there)
    if missed >= min(shared, added) or not len(others):
        return -1
    return int(table.rows[others[table.counts[others].argmax()]])


def _losses(survival: pd.DataFrame) -> pd.DataFrame:
    """Count the settings that lose each cluster, and name the worst.

    A step whose own choice loses the cluster comes last, since a later step's setting is then to blame.
    """
    by_step = survival.groupby(["cluster", "step"])["jaccard"]
    of_choice = survival["jaccard"].where(survival["chosen"]).groupby(by_step.ngroup()).transform("max")
    table = survival.assign(is_confounded=of_choice < UNSTABLE_JACCARD)
    lost = table[~table["chosen"] & (table["jaccard"] < UNSTABLE_JACCARD)]
    worst = lost.sort_values(["is_confounded", "jaccard"], kind="stable").groupby("cluster").first()
    clusters = survival["cluster"].unique()
    losses = worst[["setting", "joins"]].reindex(clusters, fill_value="")
    losses["n_lost"] = lost["cluster"].value_counts().reindex(clusters, fill_value=0)
    return losses.rename(columns={"setting": "lost_with"})

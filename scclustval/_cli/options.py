"""The options of `scclustval assess`. This file loads no scientific library, so `--help` stays instant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

GateName: TypeAlias = Literal["ecc", "jscore", "subsample"]
EmbeddingName: TypeAlias = Literal["auto", "tsne", "umap", "none"]


@dataclass(frozen=True)
class Options:
    """What `commands` describes."""

    source: Path
    outdir: Path
    groupby: str | None
    truth: str | None
    batch: str | None
    labels: Path | None
    encoding: str | None
    barcode_column: str | None
    resolution: float | None
    fail_below: float | None
    gate: GateName
    search: bool
    layer: str | None
    use_rep: str | None
    neighbors_key: str | None
    embedding: EmbeddingName
    n_seeds: int
    random_state: int
    n_jobs: int | None
    scheduler: str | None
    checkpoint: Path | None
    quiet: bool

"""The options of `scclustval assess`. This file loads no scientific library, so `--help` stays instant."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

GateName: TypeAlias = Literal["ecc", "jscore", "subsample", "audit"]
EmbeddingName: TypeAlias = Literal["auto", "tsne", "umap", "none"]

_FLAGS = {
    "use_rep": "--use-rep",
    "neighbors_key": "--neighbors-key",
    "batch_key": "--batch",
    "qc_keys": "--qc",
    "layer": "--layer",
    "counts_layer": "--counts-layer",
}
_ARGUMENTS = re.compile(rf'(?<=[Pp]ass )({"|".join(_FLAGS)})=("[^"]*")?')


@dataclass(frozen=True)
class Options:
    """What `commands` describes."""

    source: Path
    outdir: Path
    groupby: str | None
    truth: str | None
    batch: tuple[str, ...]
    condition: str | None
    qc: tuple[str, ...]
    gene_symbols: str | None
    gene_sets: Path | None
    labels: Path | None
    encoding: str | None
    barcode_column: str | None
    resolution: float | None
    fail_below: float | None
    gate: GateName
    restrict_to: tuple[str, list[str]] | None
    search: bool
    layer: str | None
    counts_layer: str | None
    use_rep: str | None
    neighbors_key: str | None
    embedding: EmbeddingName
    n_seeds: int
    random_state: int
    n_jobs: int | None
    scheduler: str | None
    checkpoint: Path | None
    quiet: bool


def with_flags(message: str) -> str:
    """Name the command's options where a message says to pass one of Python's arguments."""
    return _ARGUMENTS.sub(lambda found: f"{_FLAGS[found[1]]} {found[2] or ''}".strip(), message)

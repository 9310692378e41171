"""The options of the commands. This file loads no scientific library, so `--help` stays instant."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

GateName: TypeAlias = Literal["status", "ecc", "jscore", "subsample", "audit"]
EmbeddingName: TypeAlias = Literal["auto", "tsne", "umap", "none"]


@dataclass(frozen=True)
class Options:
    """The options of `assess` and `stability`, whose help in `commands` says what each means."""

    source: Path
    outdir: Path
    groupby: str | None
    batch: tuple[str, ...]
    labels: Path | None
    encoding: str | None
    barcode_column: str | None
    layer: str | None
    use_rep: tuple[str, ...]
    neighbors_key: str | None
    n_seeds: int
    random_state: int
    n_jobs: int | None
    scheduler: str | None
    checkpoint: Path | None
    quiet: bool

    # Only `assess` has these.
    truth: str | None = None
    condition: str | None = None
    qc: tuple[str, ...] = ()
    gene_symbols: str | None = None
    gene_sets: Path | None = None
    resolution: float | None = None
    fail_below: float | None = None
    gate: GateName = "ecc"
    restrict_to: tuple[str, list[str]] | None = None
    search: bool = False
    counts_layer: str | None = None
    embedding: EmbeddingName = "auto"


def as_option(argument: str, value: str | None) -> str:
    """Write one of Python's arguments as the command's option for it."""
    option = "--batch" if argument == "batch_key" else f"--{argument.replace('_', '-')}"
    return option if value is None else f'{option} "{value}"'

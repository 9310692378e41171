"""Plumbing that every layer may use: argument checks, compilation, threads and messages."""

from . import checks
from .checks import listing
from .cluster import deliver
from .columns import mean_and_deviation, oriented
from .contingencies import Contingency, contingency, overlap_table
from .digests import digest
from .distances import DISTANCE_METRICS, Distances, canonical_metric, check_points, distances_between
from .docs import shared_docs
from .files import atomic, atomic_together
from .jit import allocating_kernel, kernel, prefetch, subroutine, summing_kernel, trailing_zeros, uint64
from .kernel_cache import awaits_compilation
from .labels import (
    Labels,
    align,
    check_lengths,
    edges_by_cluster,
    encode,
    encode_together,
    expand,
    label_name,
    members,
    name_partitions,
    number_by_size,
    one_hot,
    report_missing,
    restrict,
    sample_keeping_all,
)
from .matrices import Matrix, as_adjacency, as_matrix, row_blocks, stored_values, to_dense
from .messages import (
    argument,
    counted,
    logger,
    progress_bar,
    spelled,
    spelling_arguments,
    timed,
    warn,
    without_warnings,
)
from .passes import over_shards
from .quantiles import describe_scores, score_columns
from .rows import Rows, stack
from .scanpy_calls import plain_scanpy
from .spreadsheets import NEEDS_GUARD, guarded, unguarded
from .thread_limits import blas_threads, one_blas_thread, one_openmp_thread
from .threads import Threads, blocks, ordered_map
from .versions import library_versions

__all__ = [
    "DISTANCE_METRICS",
    "NEEDS_GUARD",
    "Contingency",
    "Distances",
    "Labels",
    "Matrix",
    "Rows",
    "Threads",
    "align",
    "allocating_kernel",
    "argument",
    "as_adjacency",
    "as_matrix",
    "atomic",
    "atomic_together",
    "awaits_compilation",
    "blas_threads",
    "blocks",
    "canonical_metric",
    "check_lengths",
    "check_points",
    "checks",
    "contingency",
    "counted",
    "deliver",
    "describe_scores",
    "digest",
    "distances_between",
    "edges_by_cluster",
    "encode",
    "encode_together",
    "expand",
    "guarded",
    "kernel",
    "label_name",
    "library_versions",
    "listing",
    "logger",
    "mean_and_deviation",
    "members",
    "name_partitions",
    "number_by_size",
    "one_blas_thread",
    "one_hot",
    "one_openmp_thread",
    "ordered_map",
    "oriented",
    "over_shards",
    "overlap_table",
    "plain_scanpy",
    "prefetch",
    "progress_bar",
    "report_missing",
    "restrict",
    "row_blocks",
    "sample_keeping_all",
    "score_columns",
    "shared_docs",
    "spelled",
    "spelling_arguments",
    "stack",
    "stored_values",
    "subroutine",
    "summing_kernel",
    "timed",
    "to_dense",
    "trailing_zeros",
    "uint64",
    "unguarded",
    "warn",
    "without_warnings",
]

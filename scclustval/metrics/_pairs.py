"""Within- and between-cluster distances: listed, sampled or counted into bins."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._core import Distances, Threads, allocating_kernel, blocks, uint64

N_BINS = 2**16
_TILE_ROWS, _TILE_COLUMNS = 256, 256
_PAIRS_PER_DRAW = 2**16


class Split(NamedTuple):
    """Distances inside clusters, and distances across them."""

    within: np.ndarray
    between: np.ndarray


def count_pairs(codes: np.ndarray) -> tuple[int, int]:
    """Count the pairs within clusters and between them."""
    sizes = np.bincount(codes)
    n_within = int((sizes * (sizes - 1) // 2).sum())
    return n_within, len(codes) * (len(codes) - 1) // 2 - n_within


def list_pairs(distances: Distances, labelings: Sequence[np.ndarray], threads: Threads) -> Iterator[Split]:
    """Compute every distance once, and split them by each labeling in turn."""
    n_cells = distances.n_cells
    strips = blocks(n_cells, _TILE_COLUMNS)

    def later(strip: slice) -> np.ndarray:
        return np.tri(n_cells - strip.start, strip.stop - strip.start, -1, dtype=bool)

    def measure(strip: slice) -> np.ndarray:
        tiles = [tile for _, tile in _tiles_below(distances, strip)]
        return np.concatenate(tiles)[later(strip)]

    listed = list(threads.map(measure, strips, "Distances"))
    for codes in labelings:
        split, filled = Split(*map(np.empty, count_pairs(codes))), [0, 0]
        for strip, values in zip(strips, listed, strict=True):
            same = (codes[strip.start :, None] == codes[strip])[later(strip)]
            for side, chosen in enumerate((values[same], values[~same])):
                split[side][filled[side] : filled[side] + len(chosen)] = chosen
                filled[side] += len(chosen)
        yield split


def sample_pairs(distances: Distances, codes: np.ndarray, n_pairs: int, seed: int, threads: Threads) -> Split:
    """Draw `n_pairs` pairs within clusters and as many between, each uniformly and with replacement."""
    n_cells, sizes, by_cluster = len(codes), np.bincount(codes), np.argsort(codes, kind="stable")
    starts = np.cumsum(sizes) - sizes

    def draw(part: slice) -> Split:
        rng = np.random.default_rng([seed, part.start])

        def first_cells(n_partners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            weights = sizes * n_partners
            clusters = np.arange(len(sizes)).repeat(
                rng.multinomial(part.stop - part.start, weights / weights.sum())
            )
            return clusters, rng.integers(sizes[clusters])

        clusters, ranks = first_cells(sizes - 1)
        start, size = starts[clusters], sizes[clusters]
        partners = start + (ranks + rng.integers(1, size)) % size
        within = distances.paired(by_cluster[start + ranks], by_cluster[partners])
        clusters, ranks = first_cells(n_cells - sizes)
        start, size = starts[clusters], sizes[clusters]
        partners = (start + rng.integers(size, n_cells)) % n_cells
        return Split(within, distances.paired(by_cluster[start + ranks], by_cluster[partners]))

    parts = threads.map(draw, blocks(n_pairs, _PAIRS_PER_DRAW), "Sampling pairs")
    return Split(*map(np.concatenate, zip(*parts, strict=True)))


def resample_cells(distances: Distances, codes: np.ndarray, n_cells: int, rng: np.random.Generator) -> Split:
    """Draw cells with replacement, and list the distances between different ones."""
    cells = rng.integers(len(codes), size=n_cells)
    values, same = distances.to(cells)(cells), codes[cells, None] == codes[cells]
    ordered = cells[:, None] < cells
    return Split(values[ordered & same], values[ordered & ~same])


class Bins(NamedTuple):
    """Bins of equal width in the bits of a non-negative float, so of nearly equal ratio.

    The map from value to bin is exact and never decreases, which is all that the bounds rest on.
    The two end bins take whatever lies outside.
    """

    origin: int
    shift: int

    @classmethod
    def covering(cls, sample: np.ndarray) -> "Bins":
        """Spread the bins over all but the tails of a sample, so that outliers take none."""
        positive = sample[sample > 0] if sample.max() > 0 else np.ones(1)
        low, high = np.quantile(positive, [0.001, 0.999], method="nearest").view(np.int64).tolist()
        shift = max(((high - low) // (N_BINS - 4)).bit_length(), 24)
        # An odd offset keeps round numbers, where ties gather, away from the edges.
        return cls(low - int(1.381966 * 2**shift), shift)

    def of(self, values: np.ndarray) -> np.ndarray:
        """Find each value's bin."""
        return np.clip((np.abs(values).view(np.int64) - self.origin) >> self.shift, 0, N_BINS - 1)


def bin_pairs(
    distances: Distances, labelings: Sequence[np.ndarray], bins: Bins, threads: Threads
) -> list[Split]:
    """Stream every distance once, and count it into each labeling's two histograms."""
    labelings = [codes.astype(np.uint32) for codes in labelings]
    strips = blocks(distances.n_cells, _TILE_COLUMNS)
    n_tasks = min(len(strips), max(4 * threads.count, len(strips) // 8))

    def count(task: int) -> np.ndarray:
        counts = np.zeros((len(labelings), 2 * N_BINS), dtype=np.int64)
        for strip in strips[task::n_tasks]:
            for rows, tile in _tiles_below(distances, strip):
                for codes, histogram in zip(labelings, counts, strict=True):
                    offset = rows.start - strip.start
                    _count_tile(tile.view(np.int64), offset, codes[rows], codes[strip], bins, histogram)
        return counts

    total = np.zeros((len(labelings), 2 * N_BINS), dtype=np.int64)
    for counts in threads.map(count, range(n_tasks), "Binning distances"):
        total += counts
    return [Split(counts[N_BINS:], counts[:N_BINS]) for counts in total]


def _tiles_below(distances: Distances, strip: slice) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a strip of columns of the distance matrix, from the diagonal down."""
    measure = distances.to(strip)
    for start in range(strip.start, distances.n_cells, _TILE_ROWS):
        rows = slice(start, min(start + _TILE_ROWS, distances.n_cells))
        yield rows, measure(rows)


@allocating_kernel
def _count_tile(
    bits: np.ndarray,
    offset: int,
    row_codes: np.ndarray,
    column_codes: np.ndarray,
    bins: Bins,
    counts: np.ndarray,
) -> None:
    """Count the entries below the diagonal; the tile's first row lies `offset` below its first column."""
    slots = np.empty(len(column_codes), np.uint32)
    for row in range(len(row_codes)):
        n_columns, code = uint64(min(len(column_codes), row + offset)), row_codes[row]
        for column in range(n_columns):  # apart from the counting, so that it uses vector instructions
            slot = ((bits[row, column] & (2**63 - 1)) - bins.origin) >> bins.shift
            slots[column] = min(max(slot, 0), N_BINS - 1) + N_BINS * (column_codes[column] == code)
        for column in range(n_columns):
            counts[slots[column]] += 1

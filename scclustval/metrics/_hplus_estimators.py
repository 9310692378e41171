"""Estimates of P(within > between), each with its bounds."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.distances import Distances
from .._core.jit import allocating_kernel, uint64
from .._errors import InputValueError
from .._runs.threads import Threads, blocks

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


class Estimate(NamedTuple):
    """H+ before any penalty."""

    value: float
    lower: float
    upper: float
    gamma_within: float | None = None
    gamma_between: float | None = None


def count_discordant(split: Split) -> int:
    """Count the pairs with within > between. Sorts both arrays in place."""
    within, between = split
    within.sort()
    between.sort()
    return sum(int(np.searchsorted(between, within[part]).sum()) for part in blocks(len(within), 2**20))


def exact(split: Split) -> Estimate:
    """Compare every pair, by sorting."""
    value = count_discordant(split) / (len(split.within) * len(split.between))
    return Estimate(value, value, value)


def binned(counts: Split, bins: Bins, sample: Split) -> Estimate:
    """Bound H+ from two histograms.

    Only pairs that share a bin are in doubt. About half of them are discordant, unless there are ties;
    a sample of the distances tells the share.
    """
    certain, shared = _compare_histograms(counts)
    total = int(counts.within.sum()) * int(counts.between.sum())
    sample_counts = Split(*(np.bincount(bins.of(side), minlength=N_BINS) for side in sample))
    sample_certain, sample_shared = _compare_histograms(sample_counts)
    share = (count_discordant(sample) - sample_certain) / sample_shared if sample_shared else 0.5
    return Estimate((certain + round(share * shared)) / total, certain / total, (certain + shared) / total)


def _compare_histograms(counts: Split) -> tuple[int, int]:
    """Count the pairs whose within distance is in a higher bin, and those in the same bin."""
    within, between = counts
    below = np.cumsum(between) - between
    if int(within.sum()) * int(between.sum()) >= 2**63:
        within = within.astype(object)  # Python's integers do not overflow
    return int(within @ below), int(within @ between)


def sampled(sample: Split) -> Estimate:
    """Estimate from two independent samples, with the variance of the Mann-Whitney statistic."""
    within, between = np.sort(sample.within), np.sort(sample.between)
    beaten = np.searchsorted(between, within) / len(between)
    not_beaten_by = np.searchsorted(within, between, "right") / len(within)
    error = np.sqrt(beaten.var() / len(within) + not_beaten_by.var() / len(between))
    # A sample without one discordant pair has no variance, yet may have missed a share of 3.7 / n.
    return _around(beaten.mean(), max(special.ndtri(0.975) * error, 3.7 / len(within)))


def hpe(split: Split, p: int, search: str) -> Estimate:
    """Compare p percentiles of each set, as fasthplus does."""
    truth = exact(split).value
    levels = np.linspace(0, 1, p)
    within, between = (np.quantile(side, levels, overwrite_input=True) for side in split)
    beaten = _walk_border(within, between) if search == "grid" else _brute_force(within, between)
    # Of the rectangles under the border, the largest comes closest to γW · γB = H+.
    corner = int(np.argmax((p - np.arange(p)) * beaten))
    value, lower, upper, *_ = _around(beaten.sum() / p**2, 1 / (p - 1))
    # The paper's bound can fail on ties, or on fewer distances than percentiles.
    return Estimate(value, min(lower, truth), max(upper, truth), (p - corner) / p, float(beaten[corner] / p))


def _brute_force(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(percentile > between) for percentile in within])


def _walk_border(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Count as `_brute_force` does in linear time. Rows go on after the last column is passed."""
    beaten, column = np.empty(len(within), dtype=np.int64), 0
    for row, percentile in enumerate(within):
        while column < len(between) and percentile > between[column]:
            column += 1
        beaten[row] = column
    return beaten


def bootstrap(replicates: Iterable[Split]) -> Estimate:
    """Pool independent replicates, with the t interval of a ratio of means."""
    counted = [(count_discordant(split), len(split.within) * len(split.between)) for split in replicates]
    discordant, compared = np.array(counted, dtype=np.float64).T
    if np.count_nonzero(compared) < 2:
        raise InputValueError(
            "The bootstrap drew too few pairs within or between clusters. Raise `t` or `r`."
        )
    value, n = discordant.sum() / compared.sum(), len(compared)
    error = (discordant - value * compared).std(ddof=1) / (compared.mean() * np.sqrt(n))
    return _around(value, max(special.stdtrit(n - 1, 0.975) * error, 3.7 / np.sqrt(compared).sum()))


def _around(value: float, margin: float) -> Estimate:
    return Estimate(float(value), float(max(value - margin, 0)), float(min(value + margin, 1)))

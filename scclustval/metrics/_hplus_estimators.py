"""Ways to list, draw or count the distances within and between clusters, and to get H+ from them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core.distances import Distances
from .._core.jit import allocating_kernel, uint64
from .._errors import InputValueError
from .._runs.threads import Threads, blocks

_N_BINS = 2**16
_TILE_ROWS, _TILE_COLUMNS = 256, 256
_PAIRS_PER_DRAW = 2**16


class WithinBetween(NamedTuple):
    """Distances inside clusters and distances across them, or a histogram of each."""

    within: np.ndarray
    between: np.ndarray


class HPlusEstimate(NamedTuple):
    """P(within > between) with its bounds, before any penalty."""

    value: float
    lower: float
    upper: float
    gamma_within: float | None = None
    gamma_between: float | None = None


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
        shift = max(((high - low) // (_N_BINS - 4)).bit_length(), 24)
        # An odd offset keeps round numbers, where ties gather, away from the edges.
        return cls(low - int(1.381966 * 2**shift), shift)

    def histograms(self, pairs: WithinBetween) -> WithinBetween:
        slots = ((np.abs(side).view(np.int64) - self.origin) >> self.shift for side in pairs)
        return WithinBetween(*(np.bincount(side.clip(0, _N_BINS - 1), minlength=_N_BINS) for side in slots))


def count_pairs(codes: np.ndarray) -> tuple[int, int]:
    """Count the pairs within clusters and between them."""
    sizes = np.bincount(codes)
    n_within = int((sizes * (sizes - 1) // 2).sum())
    return n_within, len(codes) * (len(codes) - 1) // 2 - n_within


def list_pairs(
    distances: Distances, labelings: Sequence[np.ndarray], threads: Threads
) -> Iterator[WithinBetween]:
    """Compute every distance once, and split them by each labeling in turn."""
    strips = blocks(distances.n_cells, _TILE_COLUMNS)

    def below_diagonal(strip: slice) -> np.ndarray:
        return np.tri(distances.n_cells - strip.start, strip.stop - strip.start, -1, dtype=bool)

    def measure(strip: slice) -> np.ndarray:
        tiles = [tile for _, tile in _tiles_below(distances, strip)]
        return np.concatenate(tiles)[below_diagonal(strip)]

    listed = list(threads.map(measure, strips, "Distances"))
    for codes in labelings:
        pairs = WithinBetween(*map(np.empty, count_pairs(codes)))
        n_filled = [0, 0]
        for strip, values in zip(strips, listed, strict=True):
            same = (codes[strip.start :, None] == codes[strip])[below_diagonal(strip)]
            for side, chosen in enumerate((values[same], values[~same])):
                pairs[side][n_filled[side] : n_filled[side] + len(chosen)] = chosen
                n_filled[side] += len(chosen)
        yield pairs


def sample_pairs(
    distances: Distances, codes: np.ndarray, n_pairs: int, seed: int, threads: Threads
) -> WithinBetween:
    """Draw `n_pairs` pairs within clusters and as many between, each uniformly and with replacement."""
    n_cells = len(codes)
    by_cluster = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    starts = np.cumsum(sizes) - sizes

    def draw(part: slice) -> WithinBetween:
        rng = np.random.default_rng([seed, part.start])

        def first_cells(n_partners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """Give the start and size of each one's cluster in `by_cluster`, and its rank there."""
            weights = sizes * n_partners
            counts = rng.multinomial(part.stop - part.start, weights / weights.sum())
            size = sizes.repeat(counts)
            return starts.repeat(counts), size, rng.integers(size)

        start, size, rank = first_cells(sizes - 1)
        partners = start + (rank + rng.integers(1, size)) % size
        within = distances.paired(by_cluster[start + rank], by_cluster[partners])
        start, size, rank = first_cells(n_cells - sizes)
        partners = (start + rng.integers(size, n_cells)) % n_cells
        return WithinBetween(within, distances.paired(by_cluster[start + rank], by_cluster[partners]))

    parts = threads.map(draw, blocks(n_pairs, _PAIRS_PER_DRAW), "Sampling pairs")
    return WithinBetween(*map(np.concatenate, zip(*parts, strict=True)))


def resample_pairs(
    distances: Distances, codes: np.ndarray, n_cells: int, n_replicates: int, seed: int
) -> Iterator[WithinBetween]:
    """For each replicate, draw cells with replacement and list the distances between different ones."""
    rng = np.random.default_rng(seed)

    def draw(*, within: bool) -> np.ndarray:
        cells = rng.integers(len(codes), size=n_cells)
        same = codes[cells, None] == codes[cells]
        return distances.to(cells)(cells)[(cells[:, None] < cells) & (same == within)]

    # Within and between come from separate draws: pairs that share a cell would bias the estimate.
    return (WithinBetween(draw(within=True), draw(within=False)) for _ in range(n_replicates))


def bin_pairs(
    distances: Distances, labelings: Sequence[np.ndarray], bins: Bins, threads: Threads
) -> list[WithinBetween]:
    """Stream every distance once, and count it into each labeling's two histograms."""
    labelings = [codes.astype(np.uint32) for codes in labelings]
    strips = blocks(distances.n_cells, _TILE_COLUMNS)
    n_tasks = min(len(strips), max(4 * threads.count, len(strips) // 8))

    def count(task: int) -> np.ndarray:
        counts = np.zeros((len(labelings), 2 * _N_BINS), dtype=np.int64)
        for strip in strips[task::n_tasks]:
            for rows, tile in _tiles_below(distances, strip):
                offset = rows.start - strip.start
                for codes, histogram in zip(labelings, counts, strict=True):
                    _count_tile(tile.view(np.int64), offset, codes[rows], codes[strip], bins, histogram)
        return counts

    total = np.zeros((len(labelings), 2 * _N_BINS), dtype=np.int64)
    for counts in threads.map(count, range(n_tasks), "Binning distances"):
        total += counts
    return [WithinBetween(counts[_N_BINS:], counts[:_N_BINS]) for counts in total]


def exact(pairs: WithinBetween) -> HPlusEstimate:
    """Compare every pair. Sorts both arrays in place."""
    value = _count_discordant(pairs) / (len(pairs.within) * len(pairs.between))
    return HPlusEstimate(value, value, value)


def binned(histograms: WithinBetween, bins: Bins, sample: WithinBetween) -> HPlusEstimate:
    """Bound H+ from two histograms.

    Only pairs that share a bin are in doubt. About half of them are discordant, unless there are ties;
    a sample of the distances tells the share.
    """
    certain, shared = _compare_histograms(histograms)
    total = int(histograms.within.sum()) * int(histograms.between.sum())
    sample_certain, sample_shared = _compare_histograms(bins.histograms(sample))
    share = (_count_discordant(sample) - sample_certain) / sample_shared if sample_shared else 0.5
    likely = certain + round(share * shared)
    return HPlusEstimate(likely / total, certain / total, (certain + shared) / total)


def sampled(sample: WithinBetween) -> HPlusEstimate:
    """Estimate from two independent samples, with the variance of the Mann-Whitney statistic."""
    within, between = np.sort(sample.within), np.sort(sample.between)
    beaten = np.searchsorted(between, within) / len(between)
    not_beaten_by = np.searchsorted(within, between, "right") / len(within)
    error = np.sqrt(beaten.var() / len(within) + not_beaten_by.var() / len(between))
    # A sample without one discordant pair has no variance, yet may have missed a share of 3.7 / n.
    return _around(beaten.mean(), max(special.ndtri(0.975) * error, 3.7 / len(within)))


def hpe(pairs: WithinBetween, p: int, search: str) -> HPlusEstimate:
    """Compare p percentiles of each set, as fasthplus does."""
    truth = exact(pairs).value
    within, between = (np.quantile(side, np.linspace(0, 1, p), overwrite_input=True) for side in pairs)
    if search == "grid":
        beaten = _walk_border(within, between)
    else:
        beaten = np.array([np.count_nonzero(percentile > between) for percentile in within])
    # Of the rectangles under the border, the largest comes closest to γW · γB = H+.
    corner = int(np.argmax((p - np.arange(p)) * beaten))
    value, lower, upper, *_ = _around(beaten.sum() / p**2, 1 / (p - 1))
    # The paper's bound can fail on ties, or on fewer distances than percentiles.
    lower, upper = min(lower, truth), max(upper, truth)
    return HPlusEstimate(value, lower, upper, (p - corner) / p, float(beaten[corner] / p))


def bootstrap(replicates: Iterable[WithinBetween]) -> HPlusEstimate:
    """Pool independent replicates, with the t interval of a ratio of means."""
    counted = [(_count_discordant(pairs), len(pairs.within) * len(pairs.between)) for pairs in replicates]
    discordant, compared = np.array(counted, dtype=np.float64).T
    if np.count_nonzero(compared) < 2:
        raise InputValueError(
            "The bootstrap drew too few pairs within or between clusters. Raise `t` or `r`."
        )
    value = discordant.sum() / compared.sum()
    error = (discordant - value * compared).std(ddof=1) / (compared.mean() * np.sqrt(len(compared)))
    margin = special.stdtrit(len(compared) - 1, 0.975) * error
    return _around(value, max(margin, 3.7 / np.sqrt(compared).sum()))


def _around(value: float, margin: float) -> HPlusEstimate:
    return HPlusEstimate(float(value), float(max(value - margin, 0)), float(min(value + margin, 1)))


def _count_discordant(pairs: WithinBetween) -> int:
    """Count the pairs with within > between. Sorts both arrays in place."""
    within, between = pairs
    within.sort()
    between.sort()
    return sum(int(np.searchsorted(between, within[part]).sum()) for part in blocks(len(within), 2**20))


def _compare_histograms(histograms: WithinBetween) -> tuple[int, int]:
    """Count the pairs whose within distance is in a higher bin, and those in the same bin."""
    within, between = histograms
    below = np.cumsum(between) - between
    if int(within.sum()) * int(between.sum()) >= 2**63:
        within = within.astype(object)  # Python's integers do not overflow
    return int(within @ below), int(within @ between)


def _walk_border(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Count the between percentiles below each within percentile, in linear time.

    Rows go on after the last column is passed.
    """
    beaten = np.empty(len(within), dtype=np.int64)
    column = 0
    for row, percentile in enumerate(within):
        while column < len(between) and percentile > between[column]:
            column += 1
        beaten[row] = column
    return beaten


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
        n_columns = uint64(min(len(column_codes), row + offset))
        code = row_codes[row]
        for column in range(n_columns):  # apart from the counting, so that it uses vector instructions
            slot = ((bits[row, column] & (2**63 - 1)) - bins.origin) >> bins.shift
            slots[column] = min(max(slot, 0), _N_BINS - 1) + _N_BINS * (column_codes[column] == code)
        for column in range(n_columns):
            counts[slots[column]] += 1

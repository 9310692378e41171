"""Whether clusters are set off by a drop in density, or merely cut from a continuum."""

import numpy as np

from .._core import Matrix, members, to_dense

_CELLS_PER_CLUSTER = 2000
_MIN_RIVAL_CELLS = 10  # no valley can be shown towards fewer cells


def valley_depths(points: Matrix, codes: np.ndarray) -> np.ndarray:
    """Give each cluster's shallowest valley towards any other: 1 for an empty gap, 0 for no dip at all.

    Two clusters' cells are projected on the line through their centres, and counted in windows a third
    of that distance wide. The depth compares the emptiest window between them with the emptier centre.
    """
    groups = members(codes)
    samples = [to_dense(points[cells[:: -(-len(cells) // _CELLS_PER_CLUSTER)]]) for cells in groups]
    centres = np.array([sample.mean(axis=0, dtype=np.float64) for sample in samples])
    starts = np.linspace(-1 / 6, 5 / 6, 7)
    counts = np.empty((len(groups), len(groups), len(starts)))
    for cluster, (cells, sample) in enumerate(zip(groups, samples, strict=True)):
        axes = centres - centres[cluster]
        lengths = (axes**2).sum(axis=1)
        along = ((sample - centres[cluster]) @ axes.T / np.where(lengths > 0, lengths, 1))[:, :, None]
        counts[cluster] = ((starts <= along) & (along < starts + 1 / 3)).mean(axis=0) * len(cells)
    both = counts + counts.transpose(1, 0, 2)[:, :, ::-1]
    valley, peak = both[:, :, 2:5].min(axis=2), both[:, :, [0, -1]].min(axis=2)
    # Each count is moved by its Poisson error, so that chance in small clusters makes no valley.
    depths = 1 - (valley + np.sqrt(valley + 1)) / np.maximum(peak - np.sqrt(peak), 1e-9)
    is_rival = (np.bincount(codes) >= _MIN_RIVAL_CELLS) & ~np.eye(len(groups), dtype=bool)
    return np.maximum(depths.min(axis=1, where=is_rival, initial=1), 0) * is_rival.any(axis=1)

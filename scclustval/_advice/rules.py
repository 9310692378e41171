"""Every threshold that turns evidence into advice, grouped by what it decides. See `docs/rules.md`."""

from typing import NamedTuple


class GapRules(NamedTuple):
    """Whether the density falls by more than this share, beyond chance."""

    depth: float = 0.5
    p_value: float = 0.01
    cells: int = 20  # on each side; fewer may fail to show even an empty gap


class IslandRules(NamedTuple):
    """Whether a side with too few cells to show a gap is distinct all the same, by its distance."""

    cells: int = 3
    max_cells: int = 100  # fewer may fail to show a valley that is just over half deep
    depth: float = 0.25  # of the valley that it needs
    d_prime: float = 5.0  # with genes of its own, and the strength of the recommended level
    remote_d_prime: float = 8.0  # without those
    overlooked_d_prime: float = 4.0  # runs may miss such a group, so their failing to find it shows nothing


class StrengthRules(NamedTuple):
    """How strong a boundary is. With the typical d′ and depth, it is as strong as the runs alone make it."""

    d_prime_weight: float = 0.15
    typical_d_prime: float = 4.0
    depth_weight: float = 0.2
    typical_depth: float = 0.3
    lowest_depth: float = -0.3


class GeneRules(NamedTuple):
    """Whether the sides differ in genes."""

    effect: float = 0.4
    single_effect: float = 0.7
    named_effect: float = 0.2  # a gene with less goes unnamed
    cells: int = 50  # on each side; with fewer, a low effect shows nothing
    many: int = 20  # genes that differ beyond doubt, however little


class MarkerRules(NamedTuple):
    """Whether two groups are one kind of cell, by their marker fold. A fold of 1 is twofold."""

    shared: float = 1.0
    shared_within_samples: float = 0.8  # where samples are known not to draw the boundary
    apart: float = 1.5
    lineage: float = 2.5
    margin: float = 0.5  # that the fold against other cells needs across a gap, and in a lineage
    rare_share: float = 0.2  # of the cells of the other side
    rare_markers: int = 3  # of its own, which keep a rare group apart


class MingledRules(NamedTuple):
    """Whether a cut is random: its assortativity is within so many errors of 0, and both are small."""

    errors: float = 3.0
    limit: float = 0.2


class LevelRules(NamedTuple):
    """The strength that a boundary needs to stand at each level of the tree."""

    fine: float = 0.38
    recommended: float = 0.55
    coarse: float = 1.1
    size_weight: float = 0.1  # in the order of merges
    blob_d_prime: float = 3.0  # the halves of a Gaussian have 2.65, and those of an even gradient 3.46
    tail_depth: float = -1.0  # a cut with a lower valley depth only takes the tail off a blob


class PopulationRules(NamedTuple):
    """Whether a cluster is mixed. Each population has this share of its cells, or this many."""

    strength: float = 0.61  # weaker boundaries lie between pieces of one type
    share: float = 0.05
    cells: int = 200


class CatchAllRules(NamedTuple):
    """Whether a label is like "Unassigned". Its hosts are the clusters that its cells lie among."""

    host_share: float = 0.25  # of a fine cluster
    scattered_share: float = 0.15  # of its cells, which have a host across a gap from the main one
    span: float = 0.65  # how far apart its cells in two hosts lie, relative to the hosts
    assortativity: float = 0.2  # with more, its cells keep to themselves there


class DoubtRules(NamedTuple):
    """Whether a cell's label is doubted, by the shares of its neighbours."""

    lead: float = 1 / 3  # of another label over its own
    shortfall: float = 0.5  # of its own label, against the core of its cluster
    core_quantile: float = 0.9
    overlap_share: float = 0.05  # of a cluster's cells are outvoted by one label, and yet not doubted


class BatchRules(NamedTuple):
    """Whether samples or the condition draw a boundary."""

    overlap: float = 0.2
    p_value: float = 1e-3
    shift_alignment: float = 0.5  # a cosine
    shift_length: float = 0.8  # relative to the distance between types
    replicates: int = 2  # samples in which a difference must repeat to follow the condition


class BySampleRules(NamedTuple):
    """Whether a cluster holds other cells in some samples than in the rest."""

    lost: float = 0.1  # of one part's markers
    own_effect: float = 0.8
    plainly_lost: float = 0.5  # such a cluster shows no batch effect for others to be compared with


class IntegrationRules(NamedTuple):
    """Which embedding is best."""

    resolution: float = 0.5
    tie: float = 0.02  # of the cells
    poor: float = 0.25  # of the cells, which even the best may leave split or fused
    smeared: float = 0.5  # of the cells that could be, which rules an embedding out


class SampleColumnRules(NamedTuple):
    """Whether a column that no argument names looks like samples."""

    distance: float = 0.9  # between the groups that share a value, relative to that between any
    share: float = 0.3  # of the cells of a value that shifts a group, which lie in far-off groups
    repeated_share: float = 0.1  # the same, if the shift repeats


class DriverRules(NamedTuple):
    """Whether a set of genes, or a measure, stands out on a boundary."""

    genes: int = 4  # of a side's 20 strongest
    many_genes: int = 8  # to mark a cluster; or of ribosomal genes, of which some always come high
    top: int = 5  # most of so few are enough too
    enrichment: float = 4.0  # over the set's share of all genes
    auroc: float = 0.9
    counts_ratio: float = 0.7


class DoubletRules(NamedTuple):
    """Whether a cluster is the sum of two others. A state between them is worth one cell, a doublet two."""

    worth: float = 1.3
    certain_worth: float = 1.6  # enough to remove them
    parent_worth: float = 0.3
    residual: float = 0.35  # relative to what the best single cluster leaves
    misfit: float = 0.2  # what that cluster leaves, relative to sampling error


class QualityRules(NamedTuple):
    """Whether a cluster is of low quality, against the most similar ones."""

    references: int = 5
    reference_size: float = 0.5  # with fewer cells in a sample, relative to its own, they are the exception
    auroc: float = 0.8
    counts_ratio: float = 0.4
    genes_ratio: float = 0.5
    mitochondrial_ratio: float = 2.0
    own_gene_fold: float = 2.0
    own_gene_share: float = 0.2  # of the cluster's cells that have the gene
    max_own_genes: int = 2  # with any, it is not removed
    certain_auroc: float = 0.95  # enough to remove them, if their genes were checked
    certain_dip: float = 0.25  # and if the measure has a valley this deep between them and the others


class ProblemRules(NamedTuple):
    """Whether the cells need integrating, and whether any genes follow the coordinates."""

    split_share: float = 0.25  # of the cells, in types that samples split, unless the shift repeats
    weak_errors: int = 3  # standard errors, by which many genes may differ
    strong_errors: int = 6  # or a single one
    p_value: float = 1e-3  # that chance makes so many differ


class Rules(NamedTuple):
    """The one record of rules. Raise `revision` whenever the same cells would get other advice."""

    revision: int = 5
    least_cells: int = 10  # for a cluster to be flagged or merged
    reproducibility: float = 0.7  # for clustering to count as drawing a boundary again
    close_errors: float = 1.5  # a call is close if moving the evidence by so many standard errors changes it
    gap: GapRules = GapRules()
    island: IslandRules = IslandRules()
    strength: StrengthRules = StrengthRules()
    genes: GeneRules = GeneRules()
    markers: MarkerRules = MarkerRules()
    mingled: MingledRules = MingledRules()
    levels: LevelRules = LevelRules()
    populations: PopulationRules = PopulationRules()
    catch_all: CatchAllRules = CatchAllRules()
    doubt: DoubtRules = DoubtRules()
    batches: BatchRules = BatchRules()
    by_sample: BySampleRules = BySampleRules()
    integrations: IntegrationRules = IntegrationRules()
    sample_columns: SampleColumnRules = SampleColumnRules()
    drivers: DriverRules = DriverRules()
    doublets: DoubletRules = DoubletRules()
    quality: QualityRules = QualityRules()
    problems: ProblemRules = ProblemRules()


RULES = Rules()

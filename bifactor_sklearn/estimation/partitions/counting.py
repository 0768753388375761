"""How many group factors do the items have?"""

import math
from functools import cache, partial

import numpy as np

from ...core.arrays import Array, standardize
from ..linear.discrepancy import Discrepancy, MaximumLikelihood
from ..linear.extraction import extract, most_factors
from ..linear.sampling_variances import SamplingVariances
from ..linear.zero_patterns import most_groups
from .from_rotation import MANY_GROUPS, geomin_rotation, n_populated, nearest_groups, rough_factors
from .partition_search import QUICK, PartitionSearch
from .tree import Tree

# With many groups: how many times their expected number are rotated, and how many splits or merges are tried.
OVERFACTORING = 1.5
N_RESIZED = 4
# An exact structure with this chi-square for each pair of items is too far off to count by.
MISFIT = 3.0


def null_correlations(n_samples: float, n_items: int, rng: np.random.Generator) -> Array:
    """A sample correlation matrix of independent normal items.

    It is drawn through Bartlett's decomposition of the Wishart distribution, so the cost does not grow with the sample.
    """
    freedom = max(n_samples - 1, 1.0) - np.arange(n_items)
    root = np.tril(rng.standard_normal((n_items, n_items)), -1)
    np.fill_diagonal(root, np.sqrt(rng.chisquare(np.maximum(freedom, 0.5))))
    root *= freedom > 0
    return standardize(root @ root.T)[0]


def n_above(observed: Array, reference: Array) -> int:
    """How many eigenvalues exceed their references before the first that does not."""
    return int(np.cumprod(observed > reference).sum())


def parallel_count(discrepancy: Discrepancy, n_samples: float, rng: np.random.Generator) -> int:
    """Horn's count at the 95th percentile, against unrelated items whose correlations are as noisy as these."""
    n_items = len(discrepancy.sample)
    null = [np.linalg.eigvalsh(null_correlations(n_samples, n_items, rng)) for _ in range(50 if n_items <= 300 else 3)]
    return n_above(discrepancy.spectrum.eigenvalues[::-1], np.quantile(null, 0.95, axis=0)[::-1])


def partition_choices(n_items: int, n_groups: int) -> float:
    """Twice the logarithm of the number of partitions, roughly: what a search can gain from noise."""
    return 2 * (n_items * math.log(n_groups) - math.lgamma(n_groups + 1))


def count_groups(sampling_variances: SamplingVariances, most: int, seed: int, first: int | None = None) -> int:
    """Start from the count of parallel analysis, or from `first`, and walk to the best quick exact structure.

    An unrestricted or oblique model can let the general factor stand in for one cluster, and so undercounts data that
    are nearly second-order. Orthogonal structures cannot, so they lead the walk. They in turn merge clusters that are
    correlated, so oblique ones may then take the count back up, as far as that of parallel analysis. Orthogonal
    structures all have as many parameters, so a step away from that count must also pay for the change in the number
    of partitions to choose from.

    Where the groups are many, the walk starts from a rotation, and each partition from that and from its neighbour's.
    If no such partition comes near to fitting, their order is a matter of luck, and the rotation's count stands.
    """
    (discrepancy, n_samples), rng = sampling_variances.discrepancy(), np.random.default_rng(seed)
    n_items = len(discrepancy.sample)
    most, choices = min(most, most_groups(n_items, False, 3)), partial(partition_choices, n_items)
    count = components = int(np.clip(first or parallel_count(discrepancy, n_samples, rng), 2, most))
    rotated = None
    if components >= MANY_GROUPS and isinstance(discrepancy, MaximumLikelihood):
        n_factors = min(int(OVERFACTORING * components), most_factors(n_items))
        rotated = geomin_rotation(rough_factors(discrepancy, n_factors), seed).loadings
        count = int(np.clip(n_populated(rotated), 2, most))
    partitions: dict[int, Array] = {}

    @cache
    def bic(n_groups: int, oblique: bool = False) -> float:
        search = PartitionSearch(discrepancy, Tree.flat(n_groups), oblique, 3, rng)
        if rotated is None:
            search.refine(QUICK)
        else:
            neighbours = [partitions[n] for n in (n_groups, n_groups - 1, n_groups + 1) if n in partitions]
            resized = [search.proposer.resized(labels, N_RESIZED) for labels in neighbours[:1]]
            search.develop_from(np.vstack([nearest_groups(rotated, n_groups), *resized]))
        partitions[n_groups] = search.labels[0]
        n_parameters = n_items + (n_groups * (n_groups - 1) / 2 if oblique else 0)
        return n_samples * search.pool.value[0] + n_parameters * math.log(n_samples)

    def criterion(n_groups: int) -> float:
        return bic(n_groups) + abs(choices(n_groups) - choices(components))

    if rotated is not None and count >= MANY_GROUPS and bic(count) > MISFIT * n_items * (n_items - 1) / 2:
        return count
    while (best := min((n for n in (count, count - 1, count + 1) if 2 <= n <= most), key=criterion)) != count:
        count = best
    if bic(count) + choices(count) >= n_samples * extract(discrepancy, 1, 1e-4, 200).value[0]:
        return 0
    while count < components and bic(count + 1, True) < bic(count, True):
        count += 1
    return count

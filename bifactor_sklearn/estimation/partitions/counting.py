"""Count the group factors, by parallel analysis and then by the BIC of quick exact structures.

There are J items and G groups.
"""

import math

import numpy as np

from ...core.arrays import Array, standardize
from ...data.arguments.groups import MIN_GROUP_SIZE
from ..linear.discrepancy import Discrepancy, MaximumLikelihood
from ..linear.extraction import extract, most_factors
from ..linear.sampling_variances import SamplingVariances
from ..linear.zero_patterns import most_groups
from .from_rotation import MANY_GROUPS, geomin_rotation, n_populated, nearest_groups, rough_factors
from .partition_search import QUICK, PartitionSearch
from .tree import Tree

# Parallel analysis takes this quantile of the eigenvalues of so many random matrices. With many items each matrix is
# costly, and fewer are drawn.
NULL_QUANTILE = 0.95
N_NULL_MATRICES = 50
MANY_ITEMS = 300
N_LARGE_NULL_MATRICES = 3
# With many groups: how many times their expected number are rotated, and how many splits or merges are tried.
OVERFACTORING = 1.5
N_RESIZED = 4
# An exact structure with this chi-square for each pair of items is too far off to count by.
MISFIT = 3.0
# The one-factor model is fitted only closely enough to compare it with the groups.
ONE_FACTOR_TOL = 1e-4
ONE_FACTOR_STEPS = 200


def null_correlations(n_samples: float, n_items: int, rng: np.random.Generator) -> Array:
    """Draw a sample correlation matrix (J, J) of independent normal items.

    It is drawn through Bartlett's decomposition of the Wishart distribution, so the cost does not grow with the sample.
    """
    degrees_of_freedom = max(n_samples - 1, 1.0) - np.arange(n_items)
    root = np.tril(rng.standard_normal((n_items, n_items)), -1)
    np.fill_diagonal(root, np.sqrt(rng.chisquare(np.maximum(degrees_of_freedom, 0.5))))
    # With fewer respondents than items, the matrix is singular.
    root[:, degrees_of_freedom <= 0] = 0.0
    return standardize(root @ root.T)[0]


def n_eigenvalues_above(observed: Array, reference: Array) -> int:
    """Count the eigenvalues that exceed their references, up to the first that does not."""
    return int(np.logical_and.accumulate(observed > reference).sum())


def parallel_count(discrepancy: Discrepancy, n_samples: float, rng: np.random.Generator) -> int:
    """Return Horn's count at the 95th percentile, against unrelated items whose correlations are as noisy as these."""
    n_items = len(discrepancy.sample)
    n_matrices = N_NULL_MATRICES if n_items <= MANY_ITEMS else N_LARGE_NULL_MATRICES
    null_eigenvalues = [np.linalg.eigvalsh(null_correlations(n_samples, n_items, rng)) for _ in range(n_matrices)]
    reference = np.quantile(null_eigenvalues, NULL_QUANTILE, axis=0)
    return n_eigenvalues_above(discrepancy.spectrum.eigenvalues[::-1], reference[::-1])


def partition_choices(n_items: int, n_groups: int) -> float:
    """Return ``2 log(G^J / G!)``, which is roughly twice the logarithm of the number of partitions.

    That is the chi-square that a search over them can gain from noise.
    """
    return 2 * (n_items * math.log(n_groups) - math.lgamma(n_groups + 1))


def count_groups(sampling_variances: SamplingVariances, most: int, seed: int, first: int | None = None) -> int:
    """Return the number of groups, from 2 to `most`, or 0 if the general factor alone is better.

    The count starts from that of parallel analysis, or from `first`, and walks to the best quick exact structure.

    An unrestricted or oblique model can let the general factor stand in for one cluster, and so undercounts data that
    are nearly second-order. Orthogonal structures cannot, so they lead the walk. They in turn merge clusters that are
    correlated, so oblique ones may then take the count back up, as far as that of parallel analysis. Orthogonal
    structures all have as many parameters, so a step away from that count must also pay for the change in the number
    of partitions to choose from.

    Where the groups are many, the walk starts from a rotation, and each partition from that and from its neighbour's.
    If no such partition comes near to fitting, their order is a matter of luck, and the rotation's count stands.
    """
    discrepancy, n_samples = sampling_variances.discrepancy()
    rng = np.random.default_rng(seed)
    n_items = len(discrepancy.sample)
    most = min(most, most_groups(n_items, False, MIN_GROUP_SIZE))
    expected_count = int(np.clip(first or parallel_count(discrepancy, n_samples, rng), 2, most))

    count = expected_count
    rotated = None
    if expected_count >= MANY_GROUPS and isinstance(discrepancy, MaximumLikelihood):
        n_factors = min(int(OVERFACTORING * expected_count), most_factors(n_items))
        rotated = geomin_rotation(rough_factors(discrepancy, n_factors), seed).loadings
        count = int(np.clip(n_populated(rotated), 2, most))

    structures = _QuickStructures(discrepancy, n_samples, rotated, rng)
    if rotated is not None and count >= MANY_GROUPS and structures.bic(count) > MISFIT * n_items * (n_items - 1) / 2:
        return count
    count = _best_orthogonal_count(structures, count, expected_count, most)

    one_factor_chi_square = n_samples * extract(discrepancy, 1, ONE_FACTOR_TOL, ONE_FACTOR_STEPS).value[0]
    if structures.bic(count) + partition_choices(n_items, count) >= one_factor_chi_square:
        return 0
    while count < expected_count and structures.bic(count + 1, oblique=True) < structures.bic(count, oblique=True):
        count += 1
    return count


class _QuickStructures:
    """Exact structures for any number of groups, each learned at most once.

    Given `rotated` first-order loadings (J, K), the partitions are read off those instead of being searched for.
    """

    def __init__(
        self, discrepancy: Discrepancy, n_samples: float, rotated: Array | None, rng: np.random.Generator
    ) -> None:
        self.discrepancy = discrepancy
        self.n_samples = n_samples
        self.n_items = len(discrepancy.sample)
        self.rotated = rotated
        self.rng = rng
        self._partitions: dict[int, Array] = {}
        self._bics: dict[tuple[int, bool], float] = {}

    def bic(self, n_groups: int, oblique: bool = False) -> float:
        """Return chi-square, plus log N for each parameter that the one-factor model does not have."""
        if (n_groups, oblique) not in self._bics:
            chi_square = self.n_samples * self._learn(n_groups, oblique)
            n_correlations = n_groups * (n_groups - 1) / 2 if oblique else 0
            n_parameters = self.n_items + n_correlations
            self._bics[n_groups, oblique] = chi_square + n_parameters * math.log(self.n_samples)
        return self._bics[n_groups, oblique]

    def _learn(self, n_groups: int, oblique: bool) -> float:
        """Learn a partition, keep it as a start for the neighbouring counts, and return its discrepancy."""
        search = PartitionSearch(self.discrepancy, Tree.flat(n_groups), oblique, MIN_GROUP_SIZE, self.rng)
        if self.rotated is None:
            search.refine(QUICK)
        else:
            starts = [nearest_groups(self.rotated, n_groups)]
            for neighbour in (n_groups, n_groups - 1, n_groups + 1):
                if neighbour in self._partitions:
                    starts.append(search.proposer.resized(self._partitions[neighbour], N_RESIZED))
                    break
            search.improve_from(np.vstack(starts))
        self._partitions[n_groups] = search.labels[0]
        return search.pool.value[0]


def _best_orthogonal_count(structures: _QuickStructures, count: int, expected_count: int, most: int) -> int:
    """Step from `count` to a neighbouring one while that lowers BIC, plus the price of leaving the expected count."""
    expected_choices = partition_choices(structures.n_items, expected_count)

    def criterion(n_groups: int) -> float:
        return structures.bic(n_groups) + abs(partition_choices(structures.n_items, n_groups) - expected_choices)

    while True:
        candidates = [n_groups for n_groups in (count, count - 1, count + 1) if 2 <= n_groups <= most]
        best = min(candidates, key=criterion)
        if best == count:
            return count
        count = best

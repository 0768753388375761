"""The layered patterns that are worth a full fit.

A search is cheap but fallible, and on data with one layer it may return anything. So it only proposes. Several starts
are tried, a pattern is passed on only if it is tidy, and the estimator's own evidence decides.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..linear.extraction import most_factors
from ..linear.noise_adjusted import AdjustedMatrix
from ..linear.sampling_variances import SamplingVariances
from ..partitions.counting import parallel_count
from ..partitions.from_rotation import geomin_rotation
from .domains import FirstOrder, cluster_groups, three_levels
from .layout import Layout, tidy_layout
from .pattern_search import PatternSearch
from .pattern_starts import thinned, two_levels, unrestricted_fits
from .sparse import SparseFit


def capped(sampling_variances: SamplingVariances, largest: int) -> SamplingVariances:
    """Return the same matrix, as if from a sample worth no more than the `largest` number of complete, continuous rows.

    In a large real sample every minor factor is significant, and a search would not stop.
    """
    inflation = 1.0
    if sampling_variances.inflation is not None:
        pairs = sampling_variances.inflation[np.triu_indices(len(sampling_variances.inflation), 1)]
        inflation = float(np.median(pairs[np.isfinite(pairs)]))
    return replace(sampling_variances, n_samples=min(sampling_variances.n_samples, largest * inflation))


class Proposals:
    """Proposes sparse patterns for one matrix. A matrix that has more than `most_searched` factors is not searched."""

    def __init__(self, sampling_variances: SamplingVariances, most_searched: int, seed: int) -> None:
        self.sampling_variances = sampling_variances
        self.seed = seed
        self.most_searched = most_searched
        self.search = PatternSearch(AdjustedMatrix.of(self.sampling_variances), 2 * most_searched)

    @cached_property
    def rotations(self) -> list[FirstOrder]:
        """The oblique solutions with as many factors as stand out from the noise, and with one more.

        The list is empty if those are too many to search.
        """
        discrepancy, n_samples = self.sampling_variances.discrepancy()
        possible = most_factors(len(discrepancy.sample))
        most = min(possible, self.most_searched)
        count = parallel_count(discrepancy, n_samples, np.random.default_rng(self.seed))
        fewest = int(np.clip(count, 1, max(most, 1)))
        fits = unrestricted_fits(discrepancy, n_samples, fewest, most)
        if len(fits) == 1 and most < possible:
            return []
        rotations = [geomin_rotation(fit, self.seed) for fit in fits if fit.loadings.shape[2] >= 2]
        return [FirstOrder(rotation.loadings, rotation.factor_correlation) for rotation in rotations]

    @cached_property
    def patterns(self) -> list[SparseFit]:
        """The patterns that come from the rotations alone, and so owe nothing to an earlier fit."""
        patterns = [self.search.run(two_levels(first_order)) for first_order in self.rotations]
        for first_order in self.rotations:
            patterns += self.with_domains(first_order)
        return patterns

    def with_domains(self, first_order: FirstOrder) -> list[SparseFit]:
        """Return the pattern with these factors as groups and their clusters as domains, if there are clusters."""
        labels = cluster_groups(first_order.correlation)
        if labels is None:
            return []
        sizes = np.abs(first_order.loadings)
        is_largest = sizes == sizes.max(axis=1, keepdims=True)
        simple_structure = replace(first_order, loadings=first_order.loadings * is_largest)
        start = thinned(three_levels(simple_structure, labels))
        return [self.search.fit(start)]

    def layouts(self, patterns: Iterable[SparseFit]) -> list[Layout]:
        """Return the distinct tidy layouts among the `patterns`, cheapest first."""
        layouts: list[Layout] = []
        for pattern in sorted(patterns, key=self.search.cost):
            layout = tidy_layout(pattern.loadings)
            if layout is not None and not any(layout.resembles(other) for other in layouts):
                layouts.append(layout)
        return layouts

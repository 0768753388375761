"""Decide whether a regularized fit needs more than one layer: domains above its groups, or factors that cross them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ...estimation.layers.domains import FirstOrder
from ...estimation.layers.layout import Layout, crossed_layout, tidy_layout
from ...estimation.layers.pairs import groups_with_pairs
from ...estimation.layers.pattern_starts import thinned, unswapped
from ...estimation.layers.proposals import Proposals, capped
from ...estimation.layers.rivalry import rivalry
from ...estimation.layers.roles import Roles
from ...estimation.linear.extraction import most_factors
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import polychorics_if_coarse
from ...estimation.partitions.omega_profile import total_key
from ...estimation.regularized.estimates import Standardized
from ...estimation.regularized.layered import LayeredRun, run_layout
from ...estimation.regularized.propagation import Propagation
from ...estimation.regularized.runs import penalized_evidence, sampling_variances_of
from ...estimation.rotation.solutions import salient_groups

# Beyond this many factors a search over patterns would take longer than the rest of the fit.
MOST_SEARCHED = 12
MOST_LAYOUTS = 4
# A layer counts only if a sample of this size would show it.
LARGEST_SAMPLE = 1000
# The loading with which a factor for the reversed items starts.
WORDING_START = 0.2
# The costs and allowances below are in log-evidence. A crossing factor must gain this much.
CROSSING_COST = 3.0
# Correlated groups get with one parameter for each pair what domains pay for item by item. So where a domain has three
# groups or more, and is thus more than one correlation, each of its items is forgiven this much.
DOMAIN_ALLOWANCE = 1.5
# A fit whose general factor has a rival is no explanation, and stays only if it is this far ahead.
RIVALRY_COST = 10.0
# Domains that lose by less than this are still allowed for, as are any among this many correlated groups.
PLAUSIBLE_DOMAINS = 15.0
MANY_GROUPS = 6


@dataclass(frozen=True, eq=False)
class Verdict:
    """The `layered` run that replaces the one-layer fit, if any; or else a run with `domains` to allow for."""

    layered: LayeredRun | None = None
    domains: LayeredRun | None = None


class Layering:
    """Looks for layers in one sample. `theory` holds each item's given group, from 1, or -1 for none."""

    def __init__(self, sample: Sample, theory: Array | None, salience: float, starts: Starts) -> None:
        self.sample = sample
        self.theory = theory
        self.salience = salience
        self.starts = starts

    @cached_property
    def proposals(self) -> Proposals:
        """The search that proposes layered patterns.

        For coarse items it uses the polychorics, or else items of like difficulty would pass for a layer.
        """
        sampling_variances = polychorics_if_coarse(self.sample) or sampling_variances_of(self.sample)
        return Proposals(capped(sampling_variances, LARGEST_SAMPLE), MOST_SEARCHED, self.starts.seed)

    def judge(self, flat: Propagation, fixed_count: bool) -> Verdict:
        """Compare layered runs with `flat`, the best run with one layer.

        With a `fixed_count`, a layered run can replace it only if it has as many factors.
        """
        estimate = Standardized(flat)
        n_items = len(estimate.loadings)
        if most_factors(n_items) < 2 or self.sample.n_samples <= n_items:
            return Verdict()
        paired = None if fixed_count else self._paired_layout(estimate)
        is_worth_searching = self._is_worth_searching(estimate, fixed_count)
        if paired is None and not is_worth_searching:
            return Verdict()
        self.starts.workers.say("looking for layers")
        key = self.sample.codebook.key
        has_rival = rivalry(estimate.loadings, estimate.correlation, key) is not None
        to_beat = penalized_evidence(flat)
        if has_rival:
            to_beat -= RIVALRY_COST
        n_factors = estimate.loadings.shape[1] if fixed_count else None
        layouts = self._layouts(estimate, has_rival) if is_worth_searching else []
        if paired is not None:
            layouts = [paired, *(layout for layout in layouts if not layout.resembles(paired))]
        layouts = [
            layout for layout in layouts if self._is_allowed(layout, n_factors) or layout.layers.domains.shape[1] >= 2
        ]
        candidates = [self._run(layout, flat, to_beat) for layout in layouts[:MOST_LAYOUTS]]
        candidates.sort(key=lambda candidate: self._lead(candidate, to_beat), reverse=True)

        for candidate in candidates:
            layout = candidate.layout
            is_sound = candidate.is_tidy() and rivalry(layout.loadings, candidate.run.point.correlation, key) is None
            if is_sound and self._lead(candidate, to_beat) > 0 and self._is_allowed(layout, n_factors):
                candidate.run.advance(self.starts.tol, self.starts.max_iter)
                return Verdict(layered=candidate)
        for candidate in candidates:
            layout = candidate.layout
            is_close = candidate.is_tidy() and self._lead(candidate, to_beat) > -PLAUSIBLE_DOMAINS
            explains_correlations = flat.point.is_oblique and layout.n_groups >= MANY_GROUPS
            if layout.layers.domains.shape[1] >= 2 and (is_close or explains_correlations):
                return Verdict(domains=candidate)
        return Verdict()

    def _is_worth_searching(self, estimate: Standardized, fixed_count: bool) -> bool:
        """Say whether the one-layer `estimate` shows any sign of further layers.

        Correlated or overlapping groups are one. Under a `fixed_count` a layer has to take a group's place, so the only
        other is a group with too few items. Otherwise it is a chi-square that a sample of the capped size would put
        more than a standard deviation above its degrees of freedom.
        """
        run = estimate.run
        n_items, n_factors = estimate.loadings.shape
        roles = Roles.of(estimate.loadings)
        if run.point.is_oblique or roles.crossing or roles.domains:
            return True
        if fixed_count:
            return len(roles.groups) < n_factors - 1
        df = max(n_items * (n_items + 1) / 2 - run.n_parameters, 1.0)
        excess = run.target.chi_square(run.implied) - df
        return self._capped_share() * excess > np.sqrt(2 * df)

    def _capped_share(self) -> float:
        """The share of the sample's information that counts toward a layer."""
        sampling_variances = self.sample.sampling_variances
        return capped(sampling_variances, LARGEST_SAMPLE).n_samples / sampling_variances.n_samples

    def _paired_layout(self, estimate: Standardized) -> Layout | None:
        """Return the groups of the one-layer `estimate` with a factor for each pair of near duplicates, if any."""
        if estimate.loadings.shape[1] > MOST_SEARCHED:
            return None
        item_groups = salient_groups(estimate.loadings, self.salience)
        correlation = self.proposals.sampling_variances.correlation.matrix
        pattern = groups_with_pairs(self.proposals.search, correlation, item_groups)
        return None if pattern is None else tidy_layout(pattern.loadings)

    def _layouts(self, estimate: Standardized, has_rival: bool) -> list[Layout]:
        """Return the one-layer `estimate` with a crossing factor added, and then what the search proposes."""
        proposals = self.proposals
        is_searchable = estimate.loadings.shape[1] <= MOST_SEARCHED
        start = thinned(estimate.loadings)
        crossed = None
        if has_rival:
            start = unswapped(estimate.loadings, estimate.correlation)
            crossed = crossed_layout(start)
        elif is_searchable or self.sample.codebook.key is not None:
            crossed = self._wording_layout(estimate)

        patterns = [*proposals.patterns, proposals.search.run(start)] if is_searchable else []
        if estimate.run.point.is_oblique:
            item_groups = salient_groups(estimate.loadings, self.salience)
            patterns += proposals.with_domains(FirstOrder.of_groups(estimate.common, item_groups))
        layouts = proposals.layouts(patterns)
        if crossed is None:
            return layouts
        return [crossed, *(layout for layout in layouts if not layout.resembles(crossed))]

    def _wording_layout(self, estimate: Standardized) -> Layout | None:
        """Return the one-layer `estimate` with a factor on the reversed items, if that would cross the groups."""
        is_reversed = total_key(estimate.common, self.sample.codebook.key) < 0
        wording = WORDING_START * np.sign(estimate.loadings[:, 0]) * is_reversed
        correlation = estimate.correlation if estimate.run.point.is_oblique else None
        layout = crossed_layout(np.column_stack([estimate.loadings, wording]), correlation)
        return None if layout is None else replace(layout, is_keyed=True)

    def _is_allowed(self, layout: Layout, n_factors: int | None) -> bool:
        """Say whether the layout has as many groups as any theory, and `n_factors` factors if that is given."""
        if self.theory is not None and layout.n_groups != max(self.theory.max(), 0):
            return False
        return n_factors is None or layout.loadings.shape[1] == n_factors

    def _run(self, layout: Layout, flat: Propagation, to_beat: float) -> LayeredRun:
        """Fit a layout.

        A domain may well absorb one of its groups, so a layout with domains gets a second run without those.
        """
        theory = self.theory if self._is_allowed(layout, None) else None
        if theory is not None:
            layout = layout.in_order_of(theory)
        run = run_layout(flat.target, layout, theory, self.salience, to_beat, self.starts)
        hollow = run.hollow_groups()
        if theory is None and 0 < hollow.sum() < layout.layers.domains.shape[1] and self._lead(run, to_beat) > 0:
            return run_layout(flat.target, run.layout.without_groups(hollow), None, self.salience, to_beat, self.starts)
        return run

    def _lead(self, run: LayeredRun, to_beat: float) -> float:
        """Return by how much a run has earned its layers, in log-evidence scaled to at most the capped sample size."""
        layers = run.layout.layers
        n_forgiven = layers.domains[:, run.layout.groups_per_domain() >= 3].sum()
        gain = penalized_evidence(run.run) - to_beat + DOMAIN_ALLOWANCE * n_forgiven
        gain *= self._capped_share()
        return float(gain - CROSSING_COST * layers.crossing.shape[1])

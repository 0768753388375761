"""Decide whether a regularized fit needs more than one layer: domains above its groups, or factors that cross them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ...estimation.layers.domains import FirstOrder
from ...estimation.layers.layout import Layout, crossed_layout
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
# The rest are in log-evidence. A crossing factor must gain this much.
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
    """Looks for layers in one sample. `theory` (J,) is each item's given group, or -1."""

    def __init__(self, sample: Sample, theory: Array | None, salience: float, starts: Starts) -> None:
        self.sample = sample
        self.theory = theory
        self.salience = salience
        self.starts = starts

    @cached_property
    def proposals(self) -> Proposals:
        """Of coarse items they come from the polychorics, or else items of like difficulty would pass for a layer."""
        sampling_variances = polychorics_if_coarse(self.sample) or sampling_variances_of(self.sample)
        return Proposals(capped(sampling_variances, LARGEST_SAMPLE), MOST_SEARCHED, self.starts.seed)

    def judge(self, flat: Propagation, fixed_count: bool) -> Verdict:
        """Against the best run with one layer. With a `fixed_count`, a layered run must have as many factors."""
        estimate = Standardized(flat)
        if not self._worth_looking(estimate):
            return Verdict()
        self.starts.workers.say("looking for layers")
        key = self.sample.codebook.key
        has_rival = rivalry(estimate.loadings, estimate.correlation, key) is not None
        to_beat = penalized_evidence(flat) - RIVALRY_COST * has_rival
        n_factors = estimate.loadings.shape[1] if fixed_count else None
        layouts = [
            layout
            for layout in self._layouts(estimate, has_rival)
            if self._is_allowed(layout, n_factors) or layout.layers.domains.shape[1] >= 2
        ]
        runs = [self._run(layout, flat, to_beat) for layout in layouts[:MOST_LAYOUTS]]
        runs.sort(key=lambda run: self._lead(run, to_beat), reverse=True)

        for run in runs:
            is_sound = run.is_tidy() and rivalry(run.layout.loadings, run.run.point.correlation, key) is None
            if is_sound and self._lead(run, to_beat) > 0 and self._is_allowed(run.layout, n_factors):
                run.run.advance(self.starts.tol, self.starts.max_iter)
                return Verdict(layered=run)
        for run in runs:
            is_close = run.is_tidy() and self._lead(run, to_beat) > -PLAUSIBLE_DOMAINS
            explains_correlations = flat.point.is_oblique and run.layout.n_groups >= MANY_GROUPS
            if run.layout.layers.domains.shape[1] >= 2 and (is_close or explains_correlations):
                return Verdict(domains=run)
        return Verdict()

    def _worth_looking(self, estimate: Standardized) -> bool:
        """Not if uncorrelated, separate groups leave nothing to explain, or if the data could not show it."""
        run = estimate.run
        n_items = len(estimate.loadings)
        if most_factors(n_items) < 2 or self.sample.n_samples <= n_items:
            return False
        roles = Roles.of(estimate.loadings)
        if run.point.is_oblique or roles.crossing or roles.domains:
            return True
        df = max(n_items * (n_items + 1) / 2 - run.n_parameters, 1.0)
        return run.target.chi_square(run.implied) > df + np.sqrt(2 * df)

    def _layouts(self, estimate: Standardized, has_rival: bool) -> list[Layout]:
        """The one-layer `estimate` with a crossing factor added, and then what the search proposes."""
        proposals = self.proposals
        is_oblique = estimate.run.point.is_oblique
        is_searchable = estimate.loadings.shape[1] <= MOST_SEARCHED
        key = total_key(estimate.common, self.sample.codebook.key)
        start = thinned(estimate.loadings)
        crossed = None
        if has_rival:
            start = unswapped(estimate.loadings, estimate.correlation)
            crossed = crossed_layout(start)
        elif is_searchable or self.sample.codebook.key is not None:
            wording = WORDING_START * np.sign(estimate.loadings[:, 0]) * (key < 0)
            with_wording = np.column_stack([estimate.loadings, wording])
            crossed = crossed_layout(with_wording, estimate.correlation if is_oblique else None)
            crossed = None if crossed is None else replace(crossed, is_keyed=True)

        patterns = [*proposals.patterns, proposals.search.run(start)] if is_searchable else []
        if is_oblique:
            homes = salient_groups(estimate.loadings, self.salience)
            patterns += proposals.with_domains(FirstOrder.of_groups(estimate.common, homes))
        layouts = proposals.layouts(patterns)
        if crossed is None:
            return layouts
        return [crossed, *(layout for layout in layouts if not layout.resembles(crossed))]

    def _is_allowed(self, layout: Layout, n_factors: int | None) -> bool:
        if self.theory is not None and layout.n_groups != max(self.theory.max(), 0):
            return False
        return n_factors is None or layout.loadings.shape[1] == n_factors

    def _run(self, layout: Layout, flat: Propagation, to_beat: float) -> LayeredRun:
        """A domain may well absorb one of its groups, so a layout with domains gets a second run without those."""
        theory = self.theory if self._is_allowed(layout, None) else None
        if theory is not None:
            layout = layout.in_order_of(theory)
        run = run_layout(flat.target, layout, theory, self.salience, to_beat, self.starts)
        hollow = run.hollow_groups()
        if theory is None and 0 < hollow.sum() < layout.layers.domains.shape[1] and self._lead(run, to_beat) > 0:
            return run_layout(flat.target, run.layout.without_groups(hollow), None, self.salience, to_beat, self.starts)
        return run

    def _lead(self, run: LayeredRun, to_beat: float) -> float:
        """By how much a run has earned its layers, in the log-evidence of a sample of no more than the capped size."""
        sampling_variances = self.sample.sampling_variances
        layers = run.layout.layers
        n_forgiven = layers.domains[:, run.layout.groups_per_domain() >= 3].sum()
        gain = penalized_evidence(run.run) - to_beat + DOMAIN_ALLOWANCE * n_forgiven
        gain *= capped(sampling_variances, LARGEST_SAMPLE).n_samples / sampling_variances.n_samples
        return float(gain - CROSSING_COST * layers.crossing.shape[1])

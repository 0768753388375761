"""Run the regularized estimate from each of its starts, and rank the runs by their evidence.

There are J items and G groups. A `theory` (J,) is each item's given group, from 1, or -1 for none.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.optimize import Starts
from ..linear.noise_adjusted import AdjustedMatrix
from ..linear.sample import Sample
from ..linear.sampling_variances import SamplingVariances
from .priors import Memberships
from .propagation import Propagation
from .starting_points import make_starts

# Runs are compared at this tolerance, or after this many steps.
COMPARISON_TOL = 3e-3
COMPARISON_STEPS = 40
# What correlated groups must gain in log-evidence, since they can take over the general factor.
CORRELATION_COST = 4.0
# The prior chance that an item with a group is in the one that it was given.
TRUST = 0.8


def sampling_variances_of(sample: Sample) -> SamplingVariances:
    """Return the matrix that is fitted, with its sampling variances.

    If no error is added to its diagonal, it is smoothed where the sample's had to be.
    """
    if sample.sampling_variances.inflation is None:
        return replace(sample.sampling_variances, correlation=sample.discrepancy.spectrum)
    return sample.sampling_variances


def group_chances(n_items: int, n_groups: int, theory: Array | None) -> Array:
    """Return each item's prior chance (J, G) of each group: `TRUST` for a given one, and otherwise all alike."""
    odds = np.ones((n_items, n_groups))
    if theory is not None and n_groups > 1:
        is_given = theory[:, None] == np.arange(1, n_groups + 1)
        odds[is_given] = (n_groups - 1) * TRUST / (1 - TRUST)
    return odds / odds.sum(axis=1, keepdims=True)


def penalized_evidence(run: Propagation) -> float:
    """Return the log-evidence, less the cost of correlated groups."""
    return run.log_evidence - (CORRELATION_COST if run.point.is_oblique else 0.0)


def advance_for_comparison(run: Propagation, starts: Starts) -> Propagation:
    return run.advance(max(starts.tol, COMPARISON_TOL), min(starts.max_iter, COMPARISON_STEPS))


def one_layer_runs(
    sampling_variances: SamplingVariances, n_groups: int, theory: Array | None, starts: Starts
) -> list[Propagation]:
    """Fit a general factor and its groups from each start. The runs come best first, and only that one is finished."""
    n_items = len(sampling_variances.precisions)
    target = AdjustedMatrix.of(sampling_variances)
    memberships = Memberships(group_chances(n_items, n_groups, theory), np.empty((n_items, 0)))
    starts.workers.say("finding starts")
    starting_points = make_starts(sampling_variances, n_groups, theory, starts.seed)
    runs = [Propagation(target, start, memberships) for start in starting_points]
    for run in starts.workers.track(runs, len(runs), "starts"):
        advance_for_comparison(run, starts)
    runs.sort(key=penalized_evidence, reverse=True)
    runs[0].advance(starts.tol, starts.max_iter)
    return runs

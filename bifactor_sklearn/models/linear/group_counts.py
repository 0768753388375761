"""Resolve `n_group_factors`: a number, a sequence to choose from by BIC, or "auto".

A "count" here is a number of group factors. Each estimator supplies the function that fits its model with a given
count, and this module decides which counts to fit and which fit to keep.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from ...core.checks import is_count
from ...core.findings import Finding, listing
from ...core.optimize import Starts
from ...core.types import GroupCount
from ...data.arguments.groups import MAX_GROUPS, MIN_GROUP_SIZE, read_counts
from ...estimation.linear.sample import Sample
from ...estimation.linear.sample_builders import polychorics_if_coarse
from ...estimation.linear.sampling_variances import SamplingVariances
from ...estimation.partitions.counting import count_groups, partition_choices
from ...reporting.diagnostics import INADMISSIBLE, NEAR_TIE
from ...reporting.fit_indices import information_criteria
from ..common.fit import F, Fit
from ..common.model import Scoring
from .linear_fit import LinearFit

LinearFitT = TypeVar("LinearFitT", bound=LinearFit)

# The smallest structure that "auto" looks for has two groups of three items.
FEWEST_ITEMS_TO_COUNT = 6


@dataclass(frozen=True, eq=False)
class Counting:
    """The counts that an estimator can fit to these items, and the data that "auto" goes by."""

    fewest: int  # the smallest count apart from 0
    most: int  # the largest count that the items can identify
    n_items: int
    n_samples: float
    sampling_variances: SamplingVariances
    # Whether missing answers make the correlation matrix so unreliable that the likelihood must confirm the groups.
    needs_confirmation: bool
    # For a Pearson fit of binary or skewed items this computes their polychorics, which may lower the count.
    polychorics_if_coarse: Callable[[], SamplingVariances | None] = lambda: None


def fit_chosen_count(
    n_group_factors: GroupCount,
    counting: Counting,
    fit_with_count: Callable[[int], F],
    statistics_of: Callable[[F], dict[str, float]],
    starts: Starts,
    cost: Callable[[F], float] | None = None,
) -> F:
    """Return the fit with the count that `n_group_factors` gives, or with the best of those that it allows.

    `statistics_of` gives the entries of a fit's row in ``selection_`` that depend on the kind of model. They must
    include "log_likelihood". An estimator whose items may have no group also gives the `cost`, on the scale of BIC, by
    which "auto" compares its fits.
    """
    counts = read_counts(n_group_factors)
    _check_identified(counts, counting)
    if not counts:
        return _count_automatically(counting, fit_with_count, starts, cost)
    if is_count(n_group_factors):
        return fit_with_count(counts[0])
    return _select_by_bic(counts, counting, fit_with_count, statistics_of, starts)


def fit_linear_chosen_count(
    n_group_factors: GroupCount,
    fewest: int,
    most: int,
    sample: Sample,
    fit_with_count: Callable[[int], LinearFitT],
    starts: Starts,
    cost: Callable[[LinearFitT], float] | None = None,
) -> LinearFitT:
    """Return the linear fit with the count that `n_group_factors` gives, or with the best of those that it allows.

    The estimator can fit no group factors, or from `fewest` to `most`. If its items may have no group, it gives the
    `cost`, on the scale of BIC, by which "auto" compares its fits.
    """
    counting = Counting(
        fewest=fewest,
        most=most,
        n_items=len(sample.scale),
        n_samples=sample.n_samples,
        sampling_variances=sample.sampling_variances,
        needs_confirmation=sample.fits_rows and sample.anchor is not None,
        polychorics_if_coarse=partial(polychorics_if_coarse, sample),
    )
    statistics_of = partial(_linear_statistics, sample, starts)
    return fit_chosen_count(n_group_factors, counting, fit_with_count, statistics_of, starts, cost)


def _linear_statistics(sample: Sample, starts: Starts, fit: LinearFit) -> dict[str, float]:
    """Return the log-likelihood and the fit indices that a linear fit shows in ``selection_``.

    A polychoric fit is given the log-likelihood of the response patterns, and has a chi-square only if that is robust.
    """
    statistics = fit.statistics()
    if sample.answers is None or not sample.polychoric:
        return statistics[["log_likelihood", "chi2", "df", "rmsea", "srmr"]].to_dict()
    log_likelihood = fit.model.total(sample.answers.values, sample.answers.weights, Scoring(workers=starts.workers))
    valid_indices = ["srmr"] if fit.robust is None else ["chi2", "df", "rmsea", "srmr"]
    return {"log_likelihood": log_likelihood, **statistics[valid_indices].to_dict()}


def _check_identified(counts: list[int], counting: Counting) -> None:
    """Refuse ascending `counts` that the items cannot identify.

    Zero is always identified. A count of 1 within a sequence is not refused here, but passed over later.
    """
    most = counting.most
    if counts and counts[-1] > most:
        if most:
            possible = f"the largest number that they can is {most}"
        else:
            possible = "they allow only 0, the general factor alone"
        raise ValueError(
            f"n_group_factors={counts[-1]} is more than {counting.n_items} items can identify: {possible}."
        )
    if counts == [1] and counting.fewest > 1:
        raise ValueError(
            "n_group_factors=1 cannot be identified: a single group factor cannot be told from the general factor. "
            f"Use 0, or from 2 to {most}. It can if only some items are in it: see allow_ungrouped=True, or "
            "RegularizedBifactor."
        )


def _count_automatically(
    counting: Counting, fit_with_count: Callable[[int], F], starts: Starts, cost: Callable[[F], float] | None
) -> F:
    """Count the groups by parallel analysis and quick exact structures, and return the fit with that count."""
    n_items = counting.n_items
    n_samples = counting.n_samples
    if counting.most < 2 or n_items < FEWEST_ITEMS_TO_COUNT or n_samples <= n_items:
        message = (
            f"{n_items} items answered by {n_samples:g} respondents cannot carry group factors, so the general factor "
            f"was fitted alone. Counting groups takes at least {FEWEST_ITEMS_TO_COUNT} items, and more respondents "
            "than items."
        )
        return fit_with_count(0).with_findings(before=[Finding("no_group_factors", message)])

    starts.workers.say("counting the groups")
    count = count_groups(counting.sampling_variances, min(counting.most, MAX_GROUPS), starts.seed)
    polychorics = counting.polychorics_if_coarse() if count else None
    if polychorics is not None:
        count = count_groups(polychorics, count, starts.seed, first=count)

    if cost is None:
        fit = fit_with_count(count)
    else:
        fit = _adjust_count_for_ungrouped_items(count, counting.most, cache(fit_with_count), cost)
    if fit.model.factors.n_groups and counting.needs_confirmation:
        fit = _confirm_groups(fit, fit_with_count(0), n_items)
    message = (
        f"n_group_factors='auto' chose {fit.model.factors.n_groups}, by parallel analysis and the BIC of quick exact "
        "structures. Pass a sequence of numbers to compare this model's own BIC."
    )
    return fit.with_findings(before=[Finding("automatic_count", message, kind="note")])


def _confirm_groups(grouped_fit: F, one_factor_fit: F, n_items: int) -> F:
    """Return the fit with groups if its AIC is the lower by more than a search can gain from noise, or else the other.

    The penalty is Akaike's, since that of BIC would count the missing answers as if they had been given.
    """
    one_factor_aic, _ = one_factor_fit.criteria()
    grouped_aic, _ = grouped_fit.criteria()
    search_penalty = partition_choices(n_items, grouped_fit.model.factors.n_groups)
    return one_factor_fit if one_factor_aic <= grouped_aic + search_penalty else grouped_fit


def _adjust_count_for_ungrouped_items(
    count: int, most: int, cached_fit: Callable[[int], F], cost: Callable[[F], float]
) -> F:
    """Return the best fit with about `count` groups, for an estimator whose items may have no group.

    `count` came from partitions that put every item in a group. Those mistake the items with no group for one more
    group, or hide a faint one.
    """
    # Drop collapsed groups one at a time, as long as the fit does not suffer.
    while count and _has_collapsed(cached_fit(count)):
        smaller_fit = cached_fit(count - 1)
        fits_poorly = any(finding.code == "poor_fit" for finding in smaller_fit.findings)
        if fits_poorly or cost(smaller_fit) > cost(cached_fit(count)) + NEAR_TIE:
            break
        count -= 1

    rivals = []
    if count == 2:
        # One of the two groups may be no more than the items that the other leaves out.
        rivals.append(cached_fit(1))
    if 0 < count < most:
        n_ungrouped = np.sum(cached_fit(count).model.factors.item_groups < 0)
        if n_ungrouped >= MIN_GROUP_SIZE:
            rivals.append(cached_fit(count + 1))
    sound_rivals = [rival for rival in rivals if not _has_collapsed(rival)]
    return min([cached_fit(count), *sound_rivals], key=cost)


def _has_collapsed(fit: Fit) -> bool:
    """Return whether a group factor has collapsed in the fit's best solution."""
    if not fit.solutions:
        return False
    return fit.solutions[0].collapsed


def _select_by_bic(
    counts: list[int],
    counting: Counting,
    fit_with_count: Callable[[int], F],
    statistics_of: Callable[[F], dict[str, float]],
    starts: Starts,
) -> F:
    """Fit each of the `counts`, and return the admissible fit of lowest BIC, with the table of all as its `selection`.

    If no fit is admissible, the one with the lowest BIC of all is returned.
    """
    fits: dict[int, F] = {}
    rows: dict[int, dict[str, object]] = {}
    for count in starts.workers.track(counts, len(counts), "n_group_factors"):
        if 0 < count < counting.fewest:
            rows[count] = {"converged": False, "admissible": False, "findings": "not_identified"}
            continue
        fit = fit_with_count(count)
        fits[count] = fit
        rows[count] = _selection_row(fit, statistics_of(fit), counting.n_samples)
    # The row of a count that was fitted has every column, in order.
    columns = list(rows[max(fits)])
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="n_group_factors"), columns=columns)

    eligible = table[table["admissible"]] if table["admissible"].any() else table
    best_count = int(eligible["bic"].idxmin())
    findings = _check_passed_over(best_count, table["bic"])
    findings += _check_bic_still_falling(best_count, table["bic"].dropna(), counting.most)
    return replace(fits[best_count], selection=table).with_findings(after=findings)


def _selection_row(fit: Fit, statistics: dict[str, float], n_samples: float) -> dict[str, object]:
    aic, bic = information_criteria(statistics["log_likelihood"], fit.n_parameters, n_samples)
    codes = [finding.code for finding in fit.findings if finding.kind in ("fit", "convergence")]
    return {
        "n_parameters": fit.n_parameters,
        **statistics,
        "aic": aic,
        "bic": bic,
        "converged": fit.converged,
        "admissible": set(codes).isdisjoint(INADMISSIBLE),
        "findings": ", ".join(codes),
    }


def _check_passed_over(best_count: int, bic: pd.Series) -> list[Finding]:
    """Note any counts that have a lower BIC than the chosen one, and so were passed over as inadmissible."""
    passed_over = bic.index[np.asarray(bic < bic[best_count])]
    if passed_over.empty:
        return []
    message = f"BIC is lower with {listing(passed_over)} group factors, but those fits are degenerate; see selection_."
    return [Finding("inadmissible_optimum", message, kind="note")]


def _check_bic_still_falling(best_count: int, bic: pd.Series, most: int) -> list[Finding]:
    """Warn if the lowest BIC is at an end of the counts that were tried, and there are counts beyond that end."""
    if len(bic) < 2:
        return []
    if best_count == bic.index.max() and best_count < most:
        end = "largest"
        caution = (
            " In a large sample it may fall as long as small clusters split off; stop where groups stop meaning "
            "something."
        )
    elif best_count == bic.index.min() and best_count > 2:
        end = "smallest"
        caution = ""
    else:
        return []
    message = (
        f"BIC is still falling at {best_count} group factors, the {end} number tried, so the best may lie beyond it. "
        f"Widen n_group_factors.{caution}"
    )
    return [Finding("bic_still_falling", message)]

"""Resolve `n_group_factors`: a number, a sequence to choose from by BIC, or "auto"."""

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
from ..common.fit import F
from ..common.model import Scoring
from .linear_fit import LinearFit

UNGROUPED = "It can if only some items are in it: see allow_ungrouped=True, or RegularizedBifactor."
L = TypeVar("L", bound=LinearFit)

ONE_GROUP = "a single group factor cannot be told from the general factor"


@dataclass(frozen=True, eq=False)
class Counting:
    """The fewest (apart from 0) and the most group factors that a method can have, and what "auto" goes by."""

    fewest: int
    most: int
    n_items: int
    n_samples: float
    sampling_variances: SamplingVariances
    confirm: bool  # whether gaps make the matrix so poor a witness that the likelihood must bear the groups out
    polychorics_if_coarse: Callable[[], SamplingVariances | None] = lambda: None  # a matrix that may lower the count


def fit_counts(
    value: GroupCount,
    counting: Counting,
    method: Callable[[int], F],
    row: Callable[[F], dict[str, float]],
    starts: Starts,
    cost: Callable[[F], float] | None = None,
) -> F:
    """The fit with the chosen number. `row` gives a fit's own entries of `selection_`, with its log-likelihood.

    A method whose items may have no group gives the `cost`, on the scale of BIC, by which "auto" compares its fits.
    """
    counts = read_counts(value)
    _check_identified(counts, counting)
    if not counts:
        return _automatic(counting, method, starts, cost)
    return method(counts[0]) if is_count(value) else _select(counts, counting, method, row, starts)


def fit_linear_counts(
    value: GroupCount,
    fewest: int,
    most: int,
    sample: Sample,
    method: Callable[[int], L],
    starts: Starts,
    cost: Callable[[L], float] | None = None,
) -> L:
    def row(fit: LinearFit) -> dict[str, float]:
        statistics = fit.statistics()
        if sample.answers is None or not sample.polychoric:
            return statistics[["log_likelihood", "chi2", "df", "rmsea", "srmr"]].to_dict()
        total = fit.model.total(sample.answers.values, sample.answers.weights, Scoring(workers=starts.workers))
        tested = ["srmr"] if fit.robust is None else ["chi2", "df", "rmsea", "srmr"]
        return {"log_likelihood": total, **statistics[tested].to_dict()}

    confirm = sample.fits_rows and sample.anchor is not None
    n_items, other = len(sample.scale), partial(polychorics_if_coarse, sample)
    counting = Counting(fewest, most, n_items, sample.n_samples, sample.sampling_variances, confirm, other)
    return fit_counts(value, counting, method, row, starts, cost)


def _check_identified(counts: list[int], counting: Counting) -> None:
    """Refuse numbers outside what the items can identify. Zero always can, and 1 in a sequence is just passed over."""
    most, n_items = counting.most, counting.n_items
    possible = f"the largest number that they can is {most}" if most else "they allow only 0, the general factor alone"
    if counts and counts[-1] > most:
        raise ValueError(f"n_group_factors={counts[-1]} is more than {n_items} items can identify: {possible}.")
    if counts == [1] and counting.fewest > 1:
        raise ValueError(
            f"n_group_factors=1 cannot be identified: {ONE_GROUP}. Use 0, or from 2 to {most}. {UNGROUPED}"
        )


def _automatic(counting: Counting, method: Callable[[int], F], starts: Starts, cost: Callable[[F], float] | None) -> F:
    n_items, n_samples = counting.n_items, counting.n_samples
    if counting.most < 2 or n_items < 6 or n_samples <= n_items:
        message = (
            f"{n_items} items answered by {n_samples:g} respondents cannot carry group factors, so the general factor "
            "was fitted alone. Counting groups takes at least 6 items, and more respondents than items."
        )
        return method(0).with_findings(before=[Finding("no_group_factors", message)])
    starts.workers.say("counting the groups")
    count = count_groups(counting.sampling_variances, min(counting.most, MAX_GROUPS), starts.seed)
    if count and (other := counting.polychorics_if_coarse()):
        count = count_groups(other, count, starts.seed, first=count)
    fit = method(count) if cost is None else _with_ungrouped(count, counting.most, cache(method), cost)
    count = fit.model.factors.n_groups
    if count and counting.confirm:
        # Akaike's penalty, since BIC's would take the gaps for answers; and that of having searched.
        single = method(0)
        if single.criteria()[0] <= fit.criteria()[0] + partition_choices(n_items, count):
            fit = single
    message = (
        f"n_group_factors='auto' chose {fit.model.factors.n_groups}, by parallel analysis and the BIC of quick exact "
        "structures. Pass a sequence of numbers to compare this model's own BIC."
    )
    return fit.with_findings(before=[Finding("automatic_count", message, kind="note")])


def _with_ungrouped(count: int, most: int, method: Callable[[int], F], cost: Callable[[F], float]) -> F:
    """`count` is that of full partitions, which mistake the items with no group for one, or hide a faint one."""

    def collapsed(fit: F) -> bool:
        return any(solution.collapsed for solution in (fit.solutions or [])[:1])

    while count and collapsed(method(count)):
        fewer = method(count - 1)
        if any(found.code == "poor_fit" for found in fewer.findings) or cost(fewer) > cost(method(count)) + NEAR_TIE:
            break
        count -= 1
    rivals = [method(1)] if count == 2 else []
    if 0 < count < most and np.sum(method(count).model.factors.item_groups < 0) >= MIN_GROUP_SIZE:
        rivals.append(method(count + 1))
    return min([method(count), *(rival for rival in rivals if not collapsed(rival))], key=cost)


def _select(
    counts: list[int],
    counting: Counting,
    method: Callable[[int], F],
    row: Callable[[F], dict[str, float]],
    starts: Starts,
) -> F:
    fits: dict[int, F] = {}
    rows: dict[int, dict[str, object]] = {}
    for count in starts.workers.track(counts, len(counts), "n_group_factors"):
        if 0 < count < counting.fewest:
            rows[count] = {"converged": False, "admissible": False, "findings": "not_identified"}
            continue
        fits[count] = fit = method(count)
        own = row(fit)
        aic, bic = information_criteria(own["log_likelihood"], fit.n_parameters, counting.n_samples)
        codes = [finding.code for finding in fit.findings if finding.kind in ("fit", "convergence")]
        rows[count] = {
            "n_parameters": fit.n_parameters,
            **own,
            "aic": aic,
            "bic": bic,
            "converged": fit.converged,
            "admissible": not set(codes) & set(INADMISSIBLE),
            "findings": ", ".join(codes),
        }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="n_group_factors"), list(rows[max(fits)]))
    eligible = table[table["admissible"]] if table["admissible"].any() else table
    best = int(eligible["bic"].idxmin())
    passed_over, notes = table.index[np.asarray(table["bic"] < table["bic"][best])], []
    if len(passed_over):
        message = (
            f"BIC is lower with {listing(passed_over)} group factors, but those fits are degenerate; see selection_."
        )
        notes.append(Finding("inadmissible_optimum", message, kind="note"))
    notes += _still_falling(best, table["bic"].dropna(), counting)
    return replace(fits[best], selection=table).with_findings(after=notes)


def _still_falling(best: int, bic: pd.Series, counting: Counting) -> list[Finding]:
    """If the lowest BIC is at an end of the range, and there are numbers beyond that end."""
    at_top, at_bottom = best == bic.index.max() < counting.most, best == bic.index.min() > 2
    if len(bic) < 2 or not (at_top or at_bottom):
        return []
    cure = (
        "In a large sample it may fall as long as small clusters split off; stop where groups stop meaning something."
    )
    message = (
        f"BIC is still falling at {best} group factors, the {'largest' if at_top else 'smallest'} number tried, so the "
        f"best may lie beyond it. Widen n_group_factors. {cure if at_top else ''}"
    )
    return [Finding("bic_still_falling", message.strip())]

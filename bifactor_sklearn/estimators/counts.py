"""Resolve `n_group_factors`: a number, a sequence to choose from by BIC, or "auto"."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._arrays import Array, Symmetric
from .._findings import Finding, listing
from ..inputs.groups import MAX_GROUPS, read_counts
from ..inputs.parameters import is_count
from ..partitions.counting import count_groups
from ..report.diagnostics import INADMISSIBLE
from ..report.statistics import information_criteria
from .base import BifactorEstimator

E = TypeVar("E", bound=BifactorEstimator)

ONE_GROUP = "a single group factor cannot be told from the general factor"


def check_identified(value: Any, n_items: int, most: int, fewest: int) -> None:
    """Refuse numbers outside what the items can identify. Zero always can, and 1 in a sequence is just passed over."""
    counts = read_counts(value)
    possible = f"the largest number that they can is {most}" if most else "they allow only 0, the general factor alone"
    if counts and counts[-1] > most:
        raise ValueError(f"n_group_factors={counts[-1]} is more than {n_items} items can identify: {possible}.")
    if counts == [1] and fewest > 1:
        raise ValueError(f"n_group_factors=1 cannot be identified: {ONE_GROUP}. Use 0, or from 2 to {most}.")


def fit_counts(
    model: E,
    value: Any,
    limits: tuple[int, int],
    matrix: tuple[Symmetric, Array],
    fit: Callable[[E, int], None],
    describe: Callable[[E], dict[str, float]],
) -> None:
    """Leave `model` fitted with the chosen number of group factors.

    `limits` are the fewest (apart from 0) and most that it can have. `matrix` holds the correlations and which
    of them were observed. ``fit(model, count)`` fits one number, and
    ``describe(model)`` gives its row of `selection_`, with its log-likelihood.
    """
    fewest, most = limits
    check_identified(value, model.n_features_in_, most, fewest)
    counts = read_counts(value)
    if not counts:
        fit(model, _choose(model, *matrix, most))
    elif is_count(value):
        fit(model, counts[0])
    else:
        _select(model, counts, fewest, fit, describe)


def _choose(model: BifactorEstimator, correlation: Symmetric, observed: Array, most: int) -> int:
    n_items, n_samples = model.n_features_in_, model.n_samples_
    if most < 2 or n_items < 6 or n_samples <= n_items:
        message = (
            f"{n_items} items answered by {n_samples:g} respondents cannot carry group factors, so the general factor "
            "was fitted alone. Counting groups takes at least 6 items, and more respondents than items."
        )
        model.diagnostics_.append(Finding("no_group_factors", message))
        return 0
    model._workers().say("counting the groups")
    count = count_groups(correlation, observed, n_samples, min(most, MAX_GROUPS), model._record["seed"])
    message = (
        f"n_group_factors='auto' chose {count}, by parallel analysis and the BIC of quick exact structures. Pass a "
        "sequence of numbers to compare this model's own BIC."
    )
    model.diagnostics_.append(Finding("automatic_count", message, kind="note"))
    return count


def _select(
    model: E, counts: list[int], fewest: int, fit: Callable[[E, int], None], describe: Callable[[E], dict[str, float]]
) -> None:
    candidates, rows = {}, {}
    for count in model._workers().track(counts, len(counts), "n_group_factors"):
        if 0 < count < fewest:
            rows[count] = {"converged": False, "admissible": False, "findings": "not_identified"}
            continue
        candidates[count] = candidate = copy.copy(model)
        candidate._record, candidate.diagnostics_ = dict(model._record), list(model.diagnostics_)
        fit(candidate, count)
        row: dict[str, Any] = {"n_parameters": candidate.n_parameters_, **describe(candidate)}
        row["aic"], row["bic"] = information_criteria(row["log_likelihood"], candidate.n_parameters_, model.n_samples_)
        codes = [finding.code for finding in candidate.diagnostics_ if finding.kind in ("fit", "convergence")]
        admissible = not set(codes) & set(INADMISSIBLE)
        rows[count] = row | {"converged": candidate.converged_, "admissible": admissible, "findings": ", ".join(codes)}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="n_group_factors"), list(rows[max(candidates)]))
    eligible = table[table["admissible"]] if table["admissible"].any() else table
    best = int(eligible["bic"].idxmin())
    model.__dict__.update(vars(candidates[best]), selection_=table)
    passed_over = table.index[np.asarray(table["bic"] < table["bic"][best])]
    if len(passed_over):
        message = (
            f"BIC is lower with {listing(passed_over)} group factors, but those fits are degenerate; see selection_."
        )
        model.diagnostics_.append(Finding("inadmissible_optimum", message, kind="note"))

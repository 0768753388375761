"""The graded model's tables for single items, pairs, people and sums.

There are J items. A form is a set of rows that answered the same items, and an item's rest score is the sum of the
other items' category numbers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.arrays import Array
from ...core.findings import Finding, announce
from ...core.types import Reverse
from ...data.answers.categories import padded
from ...data.answers.category_numbers import CategoryNumbers
from ...estimation.graded.item_fit import FEWEST_ROWS, common_forms, pearson_statistic, rest_tables
from ...estimation.graded.items import TINY, Items
from ...estimation.graded.likelihood import MarginalLikelihood
from ...estimation.graded.local_dependence import dependence
from ...estimation.graded.person_fit import person_fit
from ...estimation.graded.quadrature import Grid
from ...estimation.graded.summed_scores import reverse_categories, score_moments_by_sum
from ...reporting.fit_indices import holm
from ...reporting.keying import describe_keys
from ..common.model import Scoring
from .graded_fit import WEIGHT_ROUNDING, GradedFit
from .graded_model import GradedModel

# The work for the tables of items, pairs and sums grows at least with the square of the number of items.
MOST_ITEMS = 500
# The share of respondents that item fit may leave out with no more than a note.
MOST_LEFT_OUT = 0.2
T_SCORE_MEAN = 50
T_SCORE_STD = 10


def _check_length(model: GradedModel, what: str) -> None:
    if model.n_items > MOST_ITEMS:
        raise ValueError(
            f"The limit for {what} is {MOST_ITEMS} items; got {model.n_items:,}. See residual_correlations()."
        )


def _positively_keyed(model: GradedModel, values: Array, scoring: Scoring) -> tuple[Items, Array]:
    """Return the items and the answers' codes, all running with the general factor, so that a sum stands for it."""
    codes = model.codebook.encode(values, scoring.handle_unknown)
    reverse = model.slopes[:, 0] < 0
    highest_codes = np.isfinite(model.intercepts).sum(axis=1).astype(np.int8)
    keyed_codes = np.where(reverse & (codes >= 0), highest_codes - codes, codes)
    return reverse_categories(model.items(), reverse), keyed_codes


def _require_forms(codes: Array, weights: Array) -> list[Array]:
    forms = common_forms(codes, weights)
    if not forms:
        raise ValueError(
            f"Item fit compares people with the same sum, so it needs {FEWEST_ROWS} who answered the same items, and "
            "X has no such set. local_dependence and person_fit take any gaps."
        )
    return forms


def item_fit_table(fit: GradedFit, values: Array, weights: Array, scoring: Scoring) -> pd.DataFrame:
    """Tabulate each item's S-X2, added up over the common forms, with its p-value and RMSEA."""
    model = fit.model
    _check_length(model, "item fit")
    items, codes = _positively_keyed(model, values, scoring)
    forms = _require_forms(codes, weights)

    chi2, df, n_used = np.zeros((3, model.n_items))
    for rows in forms:
        for item, counts, probabilities in rest_tables(items, codes[rows], weights[rows]):
            statistic, n_free_cells = pearson_statistic(counts, probabilities)
            chi2[item] += statistic
            df[item] += n_free_cells
            n_used[item] += counts.sum()
    if fit.was_fitted_to(values, weights):
        # The parameters were fitted to the rows left out as well, and so take up less of these rows' misfit.
        n_parameters = model.parametrization().free.sum(axis=1)
        n_answered = weights @ (codes >= 0)
        df -= n_parameters * n_used / n_answered
    df = np.where(df > 0, df, np.nan)

    p_values = chdtrc(df, chi2)
    rmsea = np.sqrt(np.maximum(chi2 - df, 0.0) / df / np.maximum(n_used - 1, 1))
    columns = {"chi2": chi2, "df": df, "p_value": p_values, "p_adjusted": holm(p_values), "rmsea": rmsea, "n": n_used}
    table = pd.DataFrame(columns, pd.Index(model.codebook.names, name="item"))

    n_total = weights.sum()
    n_left_out = n_total - sum(weights[rows].sum() for rows in forms)
    selective = fit.evidence is not None and fit.evidence.selective_gaps
    note = _item_fit_note(n_left_out, n_total, bool(np.isnan(df).any()), selective)
    table.attrs["note"] = note
    if selective or n_left_out > MOST_LEFT_OUT * n_total:
        announce([Finding("rows_left_out", note, kind="data")])
    return table


def _item_fit_note(n_left_out: float, n_total: float, any_untested: bool, selective: bool) -> str:
    note = "S-X2, with sparse cells merged; p_adjusted is Holm's."
    if n_left_out > WEIGHT_ROUNDING * n_total:
        note += f" It leaves out {n_left_out:,.10g} of {n_total:,.10g} respondents, whose gaps few others share."
    if any_untested:
        note += " An item with too few cells for its parameters has no test."
    if selective:
        note += (
            " Who answered an item depends on other answers, so those used are no fair sample, and any item may misfit."
        )
    return note


class ItemByRest(NamedTuple):
    """An item's answers by rest score, which here counts only the categories that the model knows."""

    observed: Array  # (answer, rest score) counts
    expected: Array  # (answer, rest score) counts
    rest_totals: Array  # (rest score,) the respondents' sums of the other items on their whole scales, added up


def item_by_rest(fit: GradedFit, item: int, values: Array, weights: Array, scoring: Scoring) -> ItemByRest:
    """Tabulate an item's answers by rest score, on the commonest form that has the item."""
    model = fit.model
    _check_length(model, "item fit")
    items, codes = _positively_keyed(model, values, scoring)
    answered = codes[:, item] >= 0
    rows = _require_forms(codes, np.where(answered, weights, 0.0))[0]
    tables = rest_tables(items, codes[rows], weights[rows])
    _, counts, probabilities = next(table for table in tables if table[0] == item)
    given_rest_score = probabilities / np.maximum(probabilities.sum(axis=0), TINY)
    expected = given_rest_score * counts.sum(axis=0)

    is_reversed = model.slopes[:, 0] < 0
    number_of_code = padded(_category_numbers(fit).keyed(is_reversed))
    others = np.setdiff1d(np.flatnonzero(codes[rows[0]] >= 0), [item])
    other_codes = codes[np.ix_(rows, others)]
    rest_sums = number_of_code[others, other_codes].sum(axis=1)
    rest_totals = np.bincount(other_codes.sum(axis=1, dtype=int), weights[rows] * rest_sums, counts.shape[1])
    if is_reversed[item]:
        return ItemByRest(counts[::-1], expected[::-1], rest_totals)
    return ItemByRest(counts, expected, rest_totals)


def dependence_table(fit: GradedFit, values: Array, weights: Array, scoring: Scoring) -> pd.DataFrame:
    """Tabulate the score test (J, J) of a residual correlation for each pair. Under the model it is standard normal."""
    model = fit.model
    items = model.items()
    _check_length(model, "local dependence")
    used = weights > 0
    codes = model.codebook.encode(values[used], scoring.handle_unknown)
    likelihood = MarginalLikelihood(codes, weights[used], items, Grid.for_items(items, 0), scoring.workers)
    statistics = dependence(likelihood, fit.was_fitted_to(values, weights))
    return model.by_item(statistics, model.codebook.names)


def person_fit_table(model: GradedModel, values: Array, scoring: Scoring) -> pd.DataFrame:
    """Tabulate each row's number of answers, and its person fit as a normal deviate and a p-value."""
    codes = model.codebook.encode(values, scoring.handle_unknown)
    deviates, p_values = person_fit(codes, model.items(), scoring.workers)
    n_answered = (codes >= 0).sum(axis=1)
    return pd.DataFrame({"n_answered": n_answered, "z": deviates, "p_value": p_values})


def _category_numbers(fit: GradedFit) -> CategoryNumbers:
    """Return what each category counts for in a sum.

    A calibration lists each item's categories, so those are its whole scale, unless another item's end at the same
    value and begin at a lower one.
    """
    model = fit.model
    if fit.evidence is not None:
        return model.category_numbers(fit.evidence.n_samples)
    all_levels = model.codebook.ordinal_levels()
    lowest = np.array([levels[0] for levels in all_levels])
    highest = np.array([levels[-1] for levels in all_levels])
    declared = [None if (lowest[highest == levels[-1]] < levels[0]).any() else levels for levels in all_levels]
    return replace(model, codebook=replace(model.codebook, declared=declared)).category_numbers()


def _nearest_possible_sums(probabilities: Array) -> Array:
    """Return, for each sum, the nearest one that has a positive probability. Of two, that is the lower."""
    possible = np.flatnonzero(probabilities > 0)
    midpoints = (possible[:-1] + possible[1:]) / 2
    return possible[np.searchsorted(midpoints, np.arange(len(probabilities)))]


def score_table(fit: GradedFit, reverse: Reverse) -> pd.DataFrame:
    """Tabulate each sum score's probability, and the general factor's posterior mean and standard deviation.

    The sums run over the items' whole scales, including any categories that nobody chose.
    """
    model = fit.model
    names = model.codebook.names
    _check_length(model, "a score table")
    keys, findings = model.scale().keys(reverse)
    is_reversed = keys[:, 0] < 0
    numbers = _category_numbers(fit)
    announce(findings + numbers.findings(names, is_reversed))

    keyed_items = reverse_categories(model.items(), is_reversed)
    probabilities, means, stds = score_moments_by_sum(keyed_items, numbers.keyed(is_reversed))
    n_sums = numbers.highest.sum() + 1
    probabilities = np.pad(probabilities, (0, n_sums - len(probabilities)))
    nearest = _nearest_possible_sums(probabilities)
    means = means[nearest]
    stds = stds[nearest]
    t_scores = T_SCORE_MEAN + T_SCORE_STD * means
    table = pd.DataFrame({"probability": probabilities, "score": means, "std": stds, "t_score": t_scores})

    note = (
        f"For people who answered every item, with each item's categories numbered from 0. {numbers.describe(names)} "
    )
    if not probabilities.all():
        note += (
            "A sum with a probability of 0 needs an answer that the model does not know, and has the nearest score. "
        )
    table.attrs["note"] = note + describe_keys(keys[:, :1], names)
    table.attrs["reversed"] = [names[item] for item in np.flatnonzero(is_reversed).tolist()]
    return table.rename_axis("sum")

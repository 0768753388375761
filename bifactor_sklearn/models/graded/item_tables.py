"""The graded model's tables for single items, pairs, people and sums."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.arrays import Array
from ...core.findings import Finding, announce
from ...core.types import Reverse
from ...estimation.graded import item_fit as s_x2
from ...estimation.graded.items import Items
from ...estimation.graded.likelihood import MarginalLikelihood
from ...estimation.graded.local_dependence import dependence
from ...estimation.graded.person_fit import person_fit
from ...estimation.graded.quadrature import Grid
from ...estimation.graded.summed_scores import score_moments_by_sum, turned
from ...reporting.fit_indices import holm
from ...reporting.keying import describe_keys
from ..common.model import Scoring
from .graded_fit import GradedFit
from .graded_model import GradedModel

MOST_ITEMS = 500
# The share of respondents that item fit may leave out with no more than a note.
LEFT_OUT = 0.2


def _check_length(model: GradedModel, what: str) -> None:
    if model.n_items > MOST_ITEMS:
        raise ValueError(
            f"The limit for {what} is {MOST_ITEMS} items; got {model.n_items:,}. See residual_correlations()."
        )


def _forward(model: GradedModel, codes: Array) -> tuple[Items, Array]:
    """The items and their answers, all running with the general factor, so that a sum stands for it."""
    reverse, top = model.slopes[:, 0] < 0, np.isfinite(model.intercepts).sum(axis=1).astype(np.int8)
    return turned(model.items(), reverse), np.where(reverse & (codes >= 0), top - codes, codes)


def _forms(codes: Array, weights: Array) -> list[Array]:
    if forms := s_x2.forms(codes, weights):
        return forms
    raise ValueError(
        f"Item fit compares people with the same sum, so it needs {s_x2.FEWEST_ROWS} who answered the same items, and "
        "X has no such set. local_dependence and person_fit take any gaps."
    )


def item_fit_table(fit: GradedFit, values: Array, weights: Array, scoring: Scoring) -> pd.DataFrame:
    model = fit.model
    _check_length(model, "item fit")
    items, codes = _forward(model, model.codebook.encode(values, scoring.handle_unknown))
    forms, (chi2, df, used) = _forms(codes, weights), np.zeros((3, model.n_items))
    for rows in forms:
        for item, counts, chances in s_x2.rest_tables(items, codes[rows], weights[rows]):
            statistic, cells = s_x2.pearson_statistic(counts, chances)
            chi2[item], df[item], used[item] = chi2[item] + statistic, df[item] + cells, used[item] + counts.sum()
    if fit.was_fitted_to(values, weights):
        # The parameters were fitted to the rows left out as well, and so take up less of these rows' misfit.
        df -= model.parametrization().free.sum(axis=1) * used / (weights @ (codes >= 0))
    df = np.where(df > 0, df, np.nan)
    p_value, excess = chdtrc(df, chi2), np.maximum(chi2 - df, 0.0) / df / np.maximum(used - 1, 1)
    columns = {
        "chi2": chi2,
        "df": df,
        "p_value": p_value,
        "p_adjusted": holm(p_value),
        "rmsea": np.sqrt(excess),
        "n": used,
    }
    table = pd.DataFrame(columns, pd.Index(model.codebook.names, name="item"))
    left = weights.sum() - sum(weights[rows].sum() for rows in forms)
    note = "S-X2, with sparse cells merged; p_adjusted is Holm's."
    if left > 1e-9 * weights.sum():
        note += f" It leaves out {left:,.10g} of {weights.sum():,.10g} respondents, whose gaps few others share."
    if np.isnan(df).any():
        note += " An item with too few cells for its parameters has no test."
    selective = fit.evidence is not None and fit.evidence.selective_gaps
    if selective:
        note += (
            " Who answered an item depends on other answers, so those used are no fair sample, and any item may misfit."
        )
    table.attrs["note"] = note
    announce([Finding("rows_left_out", note, kind="data")] if selective or left > LEFT_OUT * weights.sum() else [])
    return table


def item_by_rest(fit: GradedFit, item: int, values: Array, weights: Array, scoring: Scoring) -> tuple[Array, Array]:
    """Counts and expected counts (answer, sum of the other items), on the commonest form that has the item."""
    model = fit.model
    _check_length(model, "item fit")
    items, codes = _forward(model, model.codebook.encode(values, scoring.handle_unknown))
    rows = _forms(codes, weights * (codes[:, item] >= 0))[0]
    counts, chances = next(tables for j, *tables in s_x2.rest_tables(items, codes[rows], weights[rows]) if j == item)
    expected = chances / np.maximum(chances.sum(axis=0), 1e-300) * counts.sum(axis=0)
    return (counts[::-1], expected[::-1]) if model.slopes[item, 0] < 0 else (counts, expected)


def dependence_table(fit: GradedFit, values: Array, weights: Array, scoring: Scoring) -> pd.DataFrame:
    model, items = fit.model, fit.model.items()
    _check_length(model, "local dependence")
    codes = model.codebook.encode(values[weights > 0], scoring.handle_unknown)
    likelihood = MarginalLikelihood(codes, weights[weights > 0], items, Grid.for_items(items, 0), scoring.workers)
    return model.by_item(dependence(likelihood, fit.was_fitted_to(values, weights)), model.codebook.names)


def person_fit_table(model: GradedModel, values: Array, scoring: Scoring) -> pd.DataFrame:
    codes = model.codebook.encode(values, scoring.handle_unknown)
    deviates, p_values = person_fit(codes, model.items(), scoring.workers)
    return pd.DataFrame({"n_answered": (codes >= 0).sum(axis=1), "z": deviates, "p_value": p_values})


def score_table(model: GradedModel, reverse: Reverse) -> pd.DataFrame:
    _check_length(model, "a score table")
    keys, findings = model.scale().keys(reverse)
    announce(findings)
    chances, mean, spread = score_moments_by_sum(turned(model.items(), keys[:, 0] < 0))
    table = pd.DataFrame({"probability": chances, "score": mean, "std": spread, "t_score": 50 + 10 * mean})
    names = model.codebook.names
    table.attrs["note"] = (
        "For people who answered every item, with each item's categories numbered from 0. "
        + describe_keys(keys[:, :1], names)
    )
    table.attrs["reversed"] = [names[j] for j in np.flatnonzero(keys[:, 0] < 0).tolist()]
    return table.rename_axis("sum")

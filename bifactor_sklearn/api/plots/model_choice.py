"""Plots for choosing among models, and among numbers of factors. Lengths are in inches."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ...core.types import Axes, Labels
from ...data.answers.matching import relabelled
from ..analyses.parallel_analysis import ParallelAnalysis
from .canvas import (
    ALERT_COLOR,
    DEFAULT_FONT_SIZE,
    PLAIN_TEXT,
    Z_95,
    add_legend,
    get_axes,
    open_frame,
    text_extent,
    wrap_labels,
)


def plot_selection(fitted: BaseEstimator, *, ax: Axes | None = None) -> Axes:
    """Plot BIC, or the cross-validated score, against the number of group factors, and circle the chosen number.

    Parameters
    ----------
    fitted : estimator or search
        Either an estimator that was fitted with a sequence of numbers for ``n_group_factors``, whose BIC is shown, or a
        fitted ``GridSearchCV`` over ``n_group_factors``, whose held-out score is shown. For a search, each number shows
        the best of the candidates that have it. Its error bar is the standard error of its difference from the best
        candidate of all.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    if hasattr(fitted, "selection_"):
        table = fitted.selection_.dropna(subset="bic")
        ax = get_axes(ax)
        _draw_bic(ax, table, fitted.n_group_factors_)
    else:
        candidates = _best_candidate_by_count(fitted)
        ax = get_axes(ax)
        _draw_heldout_scores(ax, candidates)
    ax.set_xlabel("Number of group factors")
    ax.locator_params("x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(markerscale=0.7, borderpad=0.8)
    return open_frame(ax)


def _draw_bic(ax: Axes, selection: pd.DataFrame, chosen_count: int) -> None:
    bic = selection["bic"]
    ax.plot(bic, marker="o")
    is_degenerate = ~selection["admissible"]
    if is_degenerate.any():
        ax.plot(bic[is_degenerate], "X", color=ALERT_COLOR, markersize=9, label="degenerate")
    ax.set_ylabel("BIC (lower is better)")
    _circle_chosen(ax, chosen_count, bic[chosen_count])


def _best_candidate_by_count(search: BaseEstimator) -> pd.DataFrame:
    """Return the best row of the search's ``cv_results_`` for each number of group factors, indexed by it."""
    results = pd.DataFrame(getattr(search, "cv_results_", {}))
    # In a search over a Pipeline, the parameter's name has the step's in front of it.
    count_columns = [name for name in results if name.startswith("param_") and name.endswith("n_group_factors")]
    if not count_columns:
        raise ValueError(
            "plot_selection needs an estimator fitted with a sequence for n_group_factors, or a fitted search over it."
        )
    results["count"] = pd.to_numeric(results[count_columns[0]], errors="coerce")
    results = results.dropna(subset=["count", "mean_test_score"])
    best_rows = results.groupby("count")["mean_test_score"].idxmax()
    return results.loc[best_rows].set_index("count")


def _draw_heldout_scores(ax: Axes, candidates: pd.DataFrame) -> None:
    scores = candidates["mean_test_score"]
    best_count = scores.idxmax()
    fold_scores = candidates.filter(regex=r"^split\d+_test_score$")
    paired_standard_errors = (fold_scores - fold_scores.loc[best_count]).sem(axis=1)
    ax.errorbar(scores.index, scores, paired_standard_errors, marker="o", capsize=3)
    ax.set_ylabel("Held-out score (higher is better)")
    _circle_chosen(ax, best_count, scores[best_count])


def _circle_chosen(ax: Axes, count: float, value: float) -> None:
    ax.plot(count, value, "o", markersize=14, markerfacecolor="none", color="black", label="chosen")


def plot_comparison(table: pd.DataFrame, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot how far each model's held-out log-likelihood is below the best model's, with a paired 95% interval.

    Parameters
    ----------
    table : DataFrame
        The result of `compare_models`, which must have been run with cross-validation.
    labels : dict or Series, optional
        Maps the names of models to the text to show.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(table, pd.DataFrame) or "heldout_se" not in table:
        raise ValueError("plot_comparison needs the DataFrame that compare_models returns.")
    if table["heldout"].isna().all():
        raise ValueError("plot_comparison shows held-out likelihoods, which cv=False leaves out. Compare with cv=5.")
    model_names = relabelled(table.index, labels)
    names = wrap_labels(
        f"{name} (failed)" if error else name for name, error in zip(model_names, table["error"], strict=True)
    )
    extent = text_extent(names, DEFAULT_FONT_SIZE)
    row_height = 0.28 + 0.17 * extent.n_lines
    ax = get_axes(ax, width=5.2 + extent.width, height=1.4 + row_height * len(table))

    rows = np.arange(len(table))
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.errorbar(table["heldout_difference"], rows, xerr=Z_95 * table["heldout_se"], fmt="o", capsize=4)
    ax.set_yticks(rows, names, **PLAIN_TEXT)
    ax.set(
        ylim=(len(table) - 0.5, -0.5),
        xlabel="Difference from the best model\n(held-out log-likelihood per respondent, 95% interval)",
    )
    return open_frame(ax)


def plot_scree(analysis: ParallelAnalysis, *, n_shown: int = 25, ax: Axes | None = None) -> Axes:
    """Draw a scree plot of the observed eigenvalues against those of random, unrelated items.

    The eigenvalues of the retained factors are filled in.

    Parameters
    ----------
    analysis : ParallelAnalysis
        The result of `parallel_analysis`.
    n_shown : int, default=25
        How many of the first eigenvalues to show. More are shown if that is needed to go two past the retained ones.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
    """
    if not isinstance(analysis, ParallelAnalysis):
        raise ValueError("plot_scree needs the result of parallel_analysis(X).")
    ax = get_axes(ax)
    n_retained = analysis.n_factors
    eigenvalues = analysis.eigenvalues.head(max(n_shown, n_retained + 2))
    (observed,) = ax.plot(eigenvalues["observed"], marker="o", markerfacecolor="white")
    (retained,) = ax.plot(eigenvalues["observed"].head(n_retained), "o", color=observed.get_color())
    (threshold,) = ax.plot(eigenvalues["threshold"], "--", color=ALERT_COLOR)
    add_legend(ax, [observed, retained, threshold], ["observed", f"retained ({n_retained})", "unrelated items"])
    ax.set(xlabel="Number", ylabel="Eigenvalue")
    ax.locator_params("x", integer=True)
    return open_frame(ax)

"""Pictures for choosing among models."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from ...core.types import Axes, Labels
from ...data.answers.matching import relabelled
from ..analyses.parallel_analysis import ParallelAnalysis
from .canvas import PLAIN, axes, extent, legend, open_frame, wrapped


def plot_selection(fitted: BaseEstimator, *, ax: Axes | None = None) -> Axes:
    """BIC or held-out score against the number of group factors.

    Parameters
    ----------
    fitted : estimator or search
        An estimator fitted with a sequence of numbers, or a fitted ``GridSearchCV`` over ``n_group_factors``. For a
        search, each number shows its best candidate, with the standard error of its difference from the best overall.
    """
    if hasattr(fitted, "selection_"):
        table, best = fitted.selection_.dropna(subset="bic"), fitted.n_group_factors_
        ax, values = axes(ax), table["bic"]
        ax.plot(values, marker="o")
        if not table["admissible"].all():
            ax.plot(values[~table["admissible"]], "X", color="firebrick", markersize=9, label="degenerate")
        ax.set_ylabel("BIC (lower is better)")
    else:
        results = pd.DataFrame(getattr(fitted, "cv_results_", {}))
        names = [name for name in results if name.startswith("param_") and name.endswith("n_group_factors")]
        if not names:
            raise ValueError(
                "plot_selection needs an estimator fitted with a sequence for n_group_factors, or a fitted search over "
                "it."
            )
        results["count"] = pd.to_numeric(results[names[0]], errors="coerce")
        results = results.dropna(subset=["count", "mean_test_score"])
        results = results.loc[results.groupby("count")["mean_test_score"].idxmax()].set_index("count")
        ax, values = axes(ax), results["mean_test_score"]
        folds, best = results.filter(regex=r"^split\d+_test_score$"), values.idxmax()
        ax.errorbar(values.index, values, (folds - folds.loc[best]).sem(axis=1), marker="o", capsize=3)
        ax.set_ylabel("Held-out score (higher is better)")
    ax.plot(best, values[best], "o", markersize=14, markerfacecolor="none", color="black", label="chosen")
    ax.set_xlabel("Number of group factors")
    ax.locator_params("x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(markerscale=0.7, borderpad=0.8)
    return open_frame(ax)


def plot_comparison(table: pd.DataFrame, *, labels: Labels = None, ax: Axes | None = None) -> Axes:
    """The table of `compare_models`: each model's held-out difference from the best, with a paired 95% interval.

    `labels` maps the names of models to the text to show.
    """
    if not isinstance(table, pd.DataFrame) or "heldout_se" not in table:
        raise ValueError("plot_comparison needs the DataFrame that compare_models returns.")
    if table["heldout"].isna().all():
        raise ValueError("plot_comparison shows held-out likelihoods, which cv=False leaves out. Compare with cv=5.")
    outcomes = zip(relabelled(table.index, labels), table["error"], strict=True)
    names, rows = wrapped(f"{name} (failed)" if error else name for name, error in outcomes), np.arange(len(table))
    width, n_lines = extent(names, 10)
    ax = axes(ax, 5.2 + width, 1.4 + (0.28 + 0.17 * n_lines) * len(table))
    ax.axvline(0, color="0.7", linewidth=0.8)
    ax.errorbar(table["heldout_difference"], rows, xerr=1.96 * table["heldout_se"], fmt="o", capsize=4)
    ax.set_yticks(rows, names, **PLAIN)
    ax.set(
        ylim=(len(table) - 0.5, -0.5),
        xlabel="Difference from the best model\n(held-out log-likelihood per respondent, 95% interval)",
    )
    return open_frame(ax)


def plot_scree(analysis: ParallelAnalysis, *, n_shown: int = 25, ax: Axes | None = None) -> Axes:
    """The first `n_shown` eigenvalues of a `parallel_analysis` against those of unrelated items."""
    if not isinstance(analysis, ParallelAnalysis):
        raise ValueError("plot_scree needs the result of parallel_analysis(X).")
    ax, table = axes(ax), analysis.eigenvalues.head(max(n_shown, analysis.n_factors + 2))
    lines = ax.plot(table["observed"], marker="o", markerfacecolor="white")
    lines += ax.plot(table["observed"].head(analysis.n_factors), "o", color=lines[0].get_color())
    lines += ax.plot(table["threshold"], "--", color="firebrick")
    legend(ax, lines, ["observed", f"retained ({analysis.n_factors})", "unrelated items"])
    ax.set(xlabel="Number", ylabel="Eigenvalue")
    ax.locator_params("x", integer=True)
    return open_frame(ax)

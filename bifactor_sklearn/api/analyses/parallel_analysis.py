"""Horn's parallel analysis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...core.arrays import Array, SymmetricMatrix, standardize
from ...core.checks import check_between, check_count, check_option, draw_seed
from ...core.findings import announce
from ...core.types import Data, RandomState, Vector
from ...core.workers import Workers, one_blas_thread
from ...data.answers.answers import Answers, read_answers
from ...data.answers.categories import encode, require_ordinal
from ...data.answers.matrices import read_covariance
from ...data.answers.overlap import Overlap, pairwise_findings, unpaired_finding
from ...estimation.partitions.counting import n_above, null_correlations
from ...estimation.statistics.polychoric import polychorics

# Correlations of shuffled columns shrink as the root of the sample size, so this many rows stand in for more.
SHUFFLED_ROWS = 5000


@dataclass(frozen=True, eq=False)
class ParallelAnalysis:
    """The result of `parallel_analysis`.

    Attributes
    ----------
    n_factors : int
        How many leading eigenvalues exceed their thresholds.
    eigenvalues : DataFrame
        From 1: the ``observed`` ones, the ``mean`` and 95th percentile (``upper``) of the random ones, and the
        ``threshold`` used.
    """

    n_factors: int
    eigenvalues: pd.DataFrame

    def __repr__(self) -> str:
        leading = self.eigenvalues.head(self.n_factors + 3).round(3).to_string()
        return f"Parallel analysis retains {self.n_factors} factor(s).\n{leading}"


def parallel_analysis(
    X: Data,
    *,
    correlation: str = "pearson",
    method: str = "components",
    n_draws: int = 100,
    quantile: float | None = None,
    sample_weight: Vector | None = None,
    n_samples: float | None = None,
    random_state: RandomState = 0,
    verbose: bool = False,
) -> ParallelAnalysis:
    """Count the eigenvalues that exceed those of unrelated items.

    The count is that of correlated first-order factors, which in a bifactor model is the number of clusters of items.
    A strong general factor can hide the weaker ones.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_items)
        Answers; or, with `n_samples`, their correlation matrix.
    correlation : {"pearson", "polychoric"}, default="pearson"
        Gaps are handled pairwise. The unrelated items are normal for complete Pearson data, and otherwise the columns
        themselves, shuffled with their gaps in place.
    method : {"components", "factors"}, default="components"
        "factors" puts squared multiple correlations on the diagonal.
    n_draws : int, default=100
    quantile : float, optional
        Compare with this quantile of the random eigenvalues, such as 0.95, instead of their mean.
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies.
    n_samples : int, optional
        The number of respondents, when X is a matrix.
    random_state : int, Generator, RandomState or None, default=0
    verbose : bool, default=False
    """
    check_option("correlation", correlation, ("pearson", "polychoric"))
    check_option("method", method, ("components", "factors"))
    check_count("n_draws", n_draws)
    if quantile is not None:
        check_between("quantile", quantile, 0, 1)
    if n_samples is not None and (correlation != "pearson" or sample_weight is not None):
        raise ValueError("n_samples says that X is a matrix, but polychorics and weights need the answers.")
    rng = np.random.default_rng(draw_seed(random_state))

    def spectrum(matrix: Array) -> Array:
        if method == "factors":
            matrix = matrix - np.diag(1 / SymmetricMatrix(matrix).inverse_diagonal(1e-6))
        return np.linalg.eigvalsh(matrix)[::-1]

    draw: Callable[[], Array]
    with one_blas_thread():
        if n_samples is None:
            sample, draw = _from_answers(read_answers(X, sample_weight), correlation == "polychoric", rng)
        else:
            given = read_covariance(X, n_samples, None)
            sample = standardize(given.covariance)[0]
            draw = partial(null_correlations, n_samples * given.efficiency, len(sample), rng)
        observed = spectrum(sample)
        null = np.array([spectrum(draw()) for _ in Workers(1, verbose).track(range(n_draws), n_draws, "draws")])
    threshold = null.mean(axis=0) if quantile is None else np.quantile(null, quantile, axis=0)
    columns = {
        "observed": observed,
        "mean": null.mean(axis=0),
        "upper": np.quantile(null, 0.95, axis=0),
        "threshold": threshold,
    }
    return ParallelAnalysis(
        n_above(observed, threshold), pd.DataFrame(columns, pd.RangeIndex(1, len(sample) + 1, name="number"))
    )


def _from_answers(answers: Answers, ordinal: bool, rng: np.random.Generator) -> tuple[Array, Callable[[], Array]]:
    """The sample's matrix, and a function that draws one for unrelated items."""
    names, total, values = answers.names, answers.n_samples, answers.values
    if ordinal:
        values, _ = encode(values, require_ordinal(answers.levels, names), names)
        found = polychorics(values, answers.weights, names)
        sample, observed, findings = found.correlation, found.observed, found.findings
    else:
        overlap = answers.overlap or Overlap.of(values, answers.weights)
        sample, observed, findings = overlap.rough_correlation(), overlap.observed, []
    findings += pairwise_findings(answers.overlap, answers.design_effect, names)
    findings += unpaired_finding(observed, names, "One factor predicts their correlations, so the count may be off.")
    announce(answers.findings + findings)
    if not ordinal and answers.overlap is None:
        return sample, lambda: null_correlations(total / answers.design_effect, len(names), rng)

    # Thinning could leave a rare item or category with nobody, so it is used only where every cell is well filled.
    gaps = np.isnan(answers.values)
    if ordinal:
        rarest = min(np.bincount(column + 1, answers.weights)[1:].min() for column in values.T)
    else:
        rarest = (answers.weights @ ~gaps).min()
    size = int(min(np.ceil(total), max(SHUFFLED_ROWS, min(20 * total / rarest, 20 * len(values)))))
    rows = np.searchsorted(np.cumsum(answers.weights), (np.arange(size) + 0.5) * total / size)
    values, gaps, weights = values[rows], gaps[rows], np.ones(size)
    places = np.argsort(gaps, axis=0, kind="stable")

    def draw() -> Array:
        shuffled = np.empty_like(values)
        order = np.argsort(gaps + rng.random(gaps.shape), axis=0)
        np.put_along_axis(shuffled, places, np.take_along_axis(values, order, 0), 0)
        if ordinal:
            matrix = polychorics(shuffled, weights, names).correlation
        else:
            matrix = Overlap.of(shuffled, weights).rough_correlation()
        return np.eye(len(names)) + (matrix - np.eye(len(names))) * np.sqrt(size * answers.design_effect / total)

    return sample, draw

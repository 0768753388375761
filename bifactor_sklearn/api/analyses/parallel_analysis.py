"""Horn's parallel analysis.

A "null" matrix is a correlation matrix of unrelated items that is as noisy as the sample's. n is the number of rows and
J that of items.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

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
from ...estimation.partitions.counting import n_eigenvalues_above, null_correlations
from ...estimation.statistics.polychoric import polychorics

# Correlations of shuffled columns shrink as the root of the sample size, so this many rows stand in for more.
SHUFFLED_ROWS = 5000
# Thinning the sample could leave a rare item or category with nobody. So more rows are shuffled if the rarest needs
# them to keep this many respondents, but no more than this multiple of the rows of X.
RESPONDENTS_IN_RAREST = 20
MOST_COPIES_OF_ROWS = 20
# Smaller eigenvalues are raised to this, so that a singular matrix has squared multiple correlations too.
LOWEST_EIGENVALUE = 1e-6
# The quantile of the random eigenvalues in the column "upper".
UPPER_QUANTILE = 0.95

# A function that draws a new null matrix (J, J) at each call.
DrawNull: TypeAlias = Callable[[], Array]


@dataclass(frozen=True, eq=False)
class ParallelAnalysis:
    """The result of `parallel_analysis`.

    Attributes
    ----------
    n_factors : int
        The number of factors to retain: how many of the leading eigenvalues exceed their thresholds.
    eigenvalues : DataFrame
        A row for each eigenvalue, from the largest down, numbered from 1. ``observed`` is that of the data. ``mean``
        and ``upper`` are the mean and the 95th percentile of those of the random data. ``threshold`` is the value that
        the observed eigenvalue had to exceed.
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
    """Count the factors by Horn's parallel analysis: the eigenvalues that exceed those of random, unrelated items.

    The result is a number of correlated first-order factors. In a bifactor model that is the number of clusters of
    items. A strong general factor can hide the weaker clusters.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples, n_items)
        The answers, with a row for each respondent. If `n_samples` is given, X is their correlation matrix instead.
    correlation : {"pearson", "polychoric"}, default="pearson"
        The kind of correlations to analyze. Missing answers are deleted pairwise. For Pearson correlations of complete
        data, the random items are normal. Otherwise they are made by shuffling each column of X on its own, with the
        missing answers left in place.
    method : {"components", "factors"}, default="components"
        "components" takes the eigenvalues of the correlation matrix itself. "factors" first puts squared multiple
        correlations on its diagonal.
    n_draws : int, default=100
        The number of random data sets.
    quantile : float, optional
        Compare the observed eigenvalues with this quantile of the random ones, such as 0.95, instead of their mean.
    sample_weight : array-like of shape (n_samples,), optional
        Frequency weights: the number of respondents that each row stands for.
    n_samples : int, optional
        The number of respondents, when X is a correlation matrix.
    random_state : int, Generator, RandomState or None, default=0
        The seed for the random data.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    ParallelAnalysis
        The number of factors, and the table of eigenvalues. ``plots.plot_scree`` draws it.
    """
    check_option("correlation", correlation, ("pearson", "polychoric"))
    check_option("method", method, ("components", "factors"))
    check_count("n_draws", n_draws)
    if quantile is not None:
        check_between("quantile", quantile, 0, 1)
    if n_samples is not None and (correlation != "pearson" or sample_weight is not None):
        raise ValueError("n_samples says that X is a matrix, but polychorics and weights need the answers.")
    rng = np.random.default_rng(draw_seed(random_state))

    with one_blas_thread():
        if n_samples is None:
            matrix, draw_null = _matrices_from_answers(read_answers(X, sample_weight), correlation == "polychoric", rng)
        else:
            given = read_covariance(X, n_samples, None)
            matrix = standardize(given.covariance)[0]
            draw_null = partial(null_correlations, n_samples * given.efficiency, len(matrix), rng)
        observed = _eigenvalues(matrix, method)
        draws = Workers(1, verbose).track(range(n_draws), n_draws, "draws")
        null_eigenvalues = np.array([_eigenvalues(draw_null(), method) for _ in draws])

    null_mean = null_eigenvalues.mean(axis=0)
    threshold = null_mean if quantile is None else np.quantile(null_eigenvalues, quantile, axis=0)
    columns = {
        "observed": observed,
        "mean": null_mean,
        "upper": np.quantile(null_eigenvalues, UPPER_QUANTILE, axis=0),
        "threshold": threshold,
    }
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(matrix) + 1, name="number"))
    return ParallelAnalysis(n_eigenvalues_above(observed, threshold), table)


def _eigenvalues(matrix: Array, method: str) -> Array:
    """Return the eigenvalues (J,) of a correlation matrix R, largest first.

    The method "factors" first replaces the diagonal by the squared multiple correlations, 1 - 1 / diag(inverse(R)).
    """
    if method == "factors":
        unexplained = 1 / SymmetricMatrix(matrix).inverse_diagonal(LOWEST_EIGENVALUE)
        matrix = matrix - np.diag(unexplained)
    return np.linalg.eigvalsh(matrix)[::-1]


def _matrices_from_answers(answers: Answers, ordinal: bool, rng: np.random.Generator) -> tuple[Array, DrawNull]:
    """Return the sample's correlation matrix and a function that draws null ones. Warn of any problems in the data."""
    names = answers.names
    if ordinal:
        values, _ = encode(answers.values, require_ordinal(answers.levels, names), names)
        estimate = polychorics(values, answers.weights, names)
        matrix = estimate.correlation
        observed_pairs = estimate.observed
        findings = estimate.findings
    else:
        values = answers.values
        overlap = answers.overlap or Overlap.of(values, answers.weights)
        matrix = overlap.rough_correlation()
        observed_pairs = overlap.observed
        findings = []
    findings += pairwise_findings(answers.overlap, answers.design_effect, names)
    consequence = "One factor predicts their correlations, so the count may be off."
    findings += unpaired_finding(observed_pairs, names, consequence)
    announce(answers.findings + findings)

    is_complete = answers.overlap is None
    if is_complete and not ordinal:
        effective_size = answers.n_samples / answers.design_effect
        return matrix, partial(null_correlations, effective_size, len(names), rng)
    return matrix, _null_by_shuffling(answers, values, ordinal, rng)


def _null_by_shuffling(answers: Answers, values: Array, ordinal: bool, rng: np.random.Generator) -> DrawNull:
    """Return a function that draws a null matrix by shuffling each column, with its missing answers left in place.

    `values` (n, J) are the answers as numbers or, if `ordinal`, as category codes with -1 for a missing answer.
    """
    is_missing = np.isnan(answers.values)
    n_rows = _n_rows_to_shuffle(answers, values, is_missing, ordinal)
    # A systematic sample of the respondents, in which each row appears in proportion to its weight.
    midpoints = (np.arange(n_rows) + 0.5) * answers.n_samples / n_rows
    rows = np.searchsorted(np.cumsum(answers.weights), midpoints)
    values = values[rows]
    is_missing = is_missing[rows]
    unit_weights = np.ones(n_rows)

    # Each column of these lists the rows with an answer first, and those without one last.
    destinations = np.argsort(is_missing, axis=0, kind="stable")
    # This scales the correlations of `n_rows` unweighted rows to the sampling error of the whole weighted sample.
    rescaling = np.sqrt(n_rows * answers.design_effect / answers.n_samples)
    n_items = len(answers.names)

    def draw_null() -> Array:
        shuffled = np.empty_like(values)
        # The random keys are under 1, so the missing answers still sort last, and land on the rows that had them.
        sources = np.argsort(is_missing + rng.random(is_missing.shape), axis=0)
        np.put_along_axis(shuffled, destinations, np.take_along_axis(values, sources, axis=0), axis=0)
        if ordinal:
            matrix = polychorics(shuffled, unit_weights, answers.names).correlation
        else:
            matrix = Overlap.of(shuffled, unit_weights).rough_correlation()
        identity = np.eye(n_items)
        return identity + (matrix - identity) * rescaling

    return draw_null


def _n_rows_to_shuffle(answers: Answers, values: Array, is_missing: Array, ordinal: bool) -> int:
    """Return how many rows stand in for the sample. It is thinned only as far as every item and category allows."""
    if ordinal:
        # The first count is that of the missing answers.
        category_counts = [np.bincount(codes + 1, answers.weights)[1:] for codes in values.T]
        n_in_rarest = min(counts.min() for counts in category_counts)
    else:
        n_in_rarest = (answers.weights @ ~is_missing).min()
    n_for_rarest = RESPONDENTS_IN_RAREST * answers.n_samples / n_in_rarest
    n_for_rarest = min(n_for_rarest, MOST_COPIES_OF_ROWS * len(values))
    n_wanted = max(SHUFFLED_ROWS, n_for_rarest)
    return int(min(np.ceil(answers.n_samples), n_wanted))

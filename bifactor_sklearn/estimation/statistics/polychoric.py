"""Two-step polychoric correlations, for all pairs at once.

There are J items, with at most m categories each.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Array, SymmetricMatrix, blocks
from ...core.checks import check_flag
from ...core.findings import Finding, announce, listing
from ...core.types import Data, Labelled, Vector
from ...core.workers import one_blas_thread
from ...data.answers import matrices
from ...data.answers.answers import Answers, read_answers
from ...data.answers.categories import (
    category_counts,
    category_variances,
    edges,
    encode,
    normal_thresholds,
    require_ordinal,
)
from ...data.answers.overlap import pairwise_findings, unpaired_finding
from .bivariate import FAR
from .contingency_tables import (
    BLOCK_TABLE_CELLS,
    correct_for_continuity,
    cross_tables,
    has_constant_item,
    table_covariances,
)
from .table_likelihood import LARGEST_CORRELATION, maximize_likelihood

# About this many cells of two-way tables are held in memory at a time.
TABLE_CELLS = 2**22
# An estimate this close to the largest correlation has stopped there.
BOUND_TOL = 1e-6


@dataclass
class Polychorics:
    """Polychoric correlations, with the statistics that were computed on the way to them."""

    correlation: Array  # (J, J)
    counts: Array  # (J, m) of each item's categories
    thresholds: Array  # (J, m - 1), padded with NaN
    sizes: Array  # (J, J) the normal respondents who would give as precise a correlation; 0 if a pair was not observed
    findings: list[Finding]
    covariance: Array | None = None  # (J, J) of the answers' values, among those who answered each pair

    @property
    def observed(self) -> Array:
        """The pairs (J, J) whose tables say anything about their correlation."""
        return self.sizes > 0


def polychoric_correlation(X: Data, *, sample_weight: Vector | None = None, smooth: bool = False) -> Labelled:
    """Correlations of the normal variables taken to underlie ordinal items.

    Thresholds come from each item's margin, then each correlation maximizes the likelihood of its pair's table, among
    those who answered both. Binary items give tetrachoric correlations. A table so sparse that its estimate
    would be 1 or -1 gets half a respondent in its empty cells, with a warning, and no estimate goes beyond 0.999.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_items)
        Ordinal answers; NaN is a missing one.
    sample_weight : array-like of shape (n_samples,), optional
        Frequencies.
    smooth : bool, default=False
        Whether to smooth a matrix that is not positive definite. Either way a warning says that it is not.

    Returns
    -------
    DataFrame or ndarray of shape (n_items, n_items)
        A DataFrame if X has column names.
    """
    check_flag("smooth", smooth)
    answers = read_answers(X, sample_weight)
    levels = require_ordinal(answers.levels, answers.names)
    codes, _ = encode(answers.values, levels, answers.names)
    with one_blas_thread():
        estimates = polychorics(codes, answers.weights, answers.names)

    findings = answers.findings + estimates.findings
    consequence = "Their entries are guesses, the product of the two items' loadings on one factor."
    findings += unpaired_finding(estimates.observed, answers.names, consequence)
    findings += pairwise_findings(answers.overlap, answers.design_effect, answers.names)
    correlation, definiteness_findings = _check_definiteness(estimates.correlation, answers.names, smooth)
    announce(findings + definiteness_findings)

    if not hasattr(X, "columns"):
        return correlation
    frame = pd.DataFrame(correlation, list(X.columns), list(X.columns))
    # With these, fit_covariance withholds normal-theory tests, and knows how much noisier than normal the matrix is.
    frame.attrs = {"correlation": "polychoric", "efficiency": _mean_efficiency(estimates, answers)}
    return frame


def _check_definiteness(correlation: Array, names: list[str], smooth: bool) -> tuple[Array, list[Finding]]:
    """Return the matrix, smoothed if that is needed and asked for, and a finding if it was not positive definite."""
    spectrum = SymmetricMatrix(correlation)
    lowest = spectrum.eigenvalues[0]
    if lowest <= 0 and smooth:
        smoothed, finding = matrices.smooth(spectrum, names)
        return smoothed, [finding]
    if lowest <= 0:
        message = f"The matrix is not positive definite (smallest eigenvalue {lowest:.3g}); smooth=True would mend it."
        return correlation, [Finding("not_positive_definite", message, kind="data")]
    return correlation, []


def _mean_efficiency(estimates: Polychorics, answers: Answers) -> float:
    """Compute the harmonic mean, over the observed pairs, of the effective sample size as a share of the real one."""
    sizes = estimates.sizes[np.triu(estimates.observed, 1)]
    if not len(sizes):
        return 1.0
    efficiencies = sizes / answers.n_samples / answers.design_effect
    return float(1 / np.mean(1 / efficiencies))


def polychorics(codes: Array, weights: Array, names: list[str], levels: Array | None = None) -> Polychorics:
    """Estimate the thresholds from each item's margin, and then each pair's correlation from its table.

    `codes` (n_rows, J) holds category numbers, with -1 for a missing answer. The categories' values, `levels` (J, m),
    are needed only for the result's `covariance`.
    """
    n_items = codes.shape[1]
    width = int(codes.max()) + 1
    counts = category_counts(codes, weights, width)
    thresholds = normal_thresholds(counts)
    cuts = np.clip(edges(thresholds), -FAR, FAR)
    binary = counts[:, 2:].sum(axis=1) == 0

    correlation = np.eye(n_items)
    sizes = np.diag(counts.sum(axis=1))
    sparse = np.zeros((n_items, n_items), dtype=bool)
    covariance = None if levels is None else np.diag(category_variances(counts, levels))
    for items in blocks(n_items, TABLE_CELLS // (n_items * width**2)):
        block_tables = cross_tables(codes, weights, items, width)
        below_diagonal = np.arange(items.start, items.stop)[:, None] > np.arange(items.stop)
        rows, columns = np.nonzero(below_diagonal)
        for pairs in blocks(len(rows), BLOCK_TABLE_CELLS // width**2):
            tables = block_tables[:, rows[pairs], :, columns[pairs]]
            j = rows[pairs] + items.start
            k = columns[pairs]
            if levels is not None and covariance is not None:
                covariance[j, k] = covariance[k, j] = table_covariances(tables, levels[j], levels[k])
            # If one item is constant in a table, the correlation would come from the other respondents' thresholds.
            tables[has_constant_item(tables)] = 0.0
            sparse[j, k] = correct_for_continuity(tables, binary[j] & binary[k])
            rho, efficiency = maximize_likelihood(tables, cuts[j], cuts[k])
            correlation[j, k] = correlation[k, j] = rho
            sizes[j, k] = sizes[k, j] = tables.sum(axis=(1, 2)) * efficiency

    on_bound = np.abs(correlation) > LARGEST_CORRELATION - BOUND_TOL
    sparse |= np.tril(on_bound, -1)
    findings = _sparse_table_findings(sparse, names)
    if not sizes.all():
        correlation = matrices.complete(correlation, sizes > 0)
    return Polychorics(correlation, counts, thresholds, sizes, findings, covariance)


def _sparse_table_findings(sparse: Array, names: list[str]) -> list[Finding]:
    """Report the pairs that `sparse` (J, J) marks below its diagonal, if there are any."""
    if not sparse.any():
        return []
    pairs = np.argwhere(sparse)
    listed_pairs = listing((f"{names[k]} with {names[j]}" for j, k in pairs), 4)
    message = (
        f"{len(pairs)} pair(s) have tables too sparse to fix a correlation: {listed_pairs}. Their estimates rest on a "
        f"continuity correction or stop at {LARGEST_CORRELATION}. Merge rare categories or drop extreme items."
    )
    items = tuple(names[j] for j in np.unique(pairs))
    return [Finding("sparse_table", message, items, "data")]

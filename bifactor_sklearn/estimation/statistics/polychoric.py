"""Two-step polychoric correlations, for all pairs at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...core.arrays import Array, SymmetricMatrix, blocks, inner
from ...core.checks import check_flag
from ...core.findings import Finding, announce, listing
from ...core.types import Data, Labelled, Vector
from ...core.workers import one_blas_thread
from ...data.answers import matrices
from ...data.answers.answers import read_answers
from ...data.answers.categories import (
    category_counts,
    category_variances,
    edges,
    encode,
    normal_thresholds,
    require_ordinal,
)
from ...data.answers.overlap import pairwise_findings, unpaired_finding
from .bivariate import FAR, bivariate_density, bivariate_excess, far_cell_ratios

LIMIT = 0.999
TABLE_CELLS = 2**22


@dataclass
class Polychorics:
    correlation: Array
    counts: Array  # of each item's categories
    thresholds: Array
    sizes: Array  # for each pair, the normal respondents who would give as precise a correlation; 0 if not observed
    findings: list[Finding]
    covariance: Array | None = None  # of the answers' own values, among those who answered each pair

    @property
    def observed(self) -> Array:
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
    codes, _ = encode(answers.values, require_ordinal(answers.levels, answers.names), answers.names)
    with one_blas_thread():
        found = polychorics(codes, answers.weights, answers.names)
    correlation, findings = found.correlation, answers.findings + found.findings
    guess = "Their entries are guesses, the product of the two items' loadings on one factor."
    findings += unpaired_finding(found.observed, answers.names, guess)
    findings += pairwise_findings(answers.overlap, answers.design_effect, answers.names)
    spectrum = SymmetricMatrix(correlation)
    lowest = spectrum.eigenvalues[0]
    if lowest <= 0 and smooth:
        correlation, finding = matrices.smooth(spectrum, answers.names)
        findings.append(finding)
    elif lowest <= 0:
        message = f"The matrix is not positive definite (smallest eigenvalue {lowest:.3g}); smooth=True would mend it."
        findings.append(Finding("not_positive_definite", message, kind="data"))
    announce(findings)
    if not hasattr(X, "columns"):
        return correlation
    frame = pd.DataFrame(correlation, list(X.columns), list(X.columns))
    # With these, fit_covariance withholds normal-theory tests, and knows how much noisier than normal the matrix is.
    shares = found.sizes[np.triu(found.observed, 1)] / answers.n_samples / answers.design_effect
    frame.attrs = {"correlation": "polychoric", "efficiency": float(1 / np.mean(1 / shares)) if len(shares) else 1.0}
    return frame


def polychorics(codes: Array, weights: Array, names: list[str], levels: Array | None = None) -> Polychorics:
    """From category numbers, with -1 for no answer. Their values, `levels` (J, m), are needed only for `covariance`."""
    n_items, width = codes.shape[1], int(codes.max()) + 1
    counts = category_counts(codes, weights, width)
    thresholds = normal_thresholds(counts)
    cuts = np.clip(edges(thresholds), -FAR, FAR)
    binary = counts[:, 2:].sum(axis=1) == 0
    correlation = np.eye(n_items)
    sizes, sparse = np.diag(counts.sum(axis=1)), np.zeros((n_items, n_items), dtype=bool)
    covariance = None if levels is None else np.diag(category_variances(counts, levels))
    for items in blocks(n_items, TABLE_CELLS // (n_items * width**2)):
        crossed = cross_tables(codes, weights, items, width)
        all_rows, all_columns = np.nonzero(np.arange(items.start, items.stop)[:, None] > np.arange(items.stop))
        for part in blocks(len(all_rows), 2**15 // width**2):
            tables = crossed[:, all_rows[part], :, all_columns[part]]
            j, k = all_rows[part] + items.start, all_columns[part]
            if levels is not None and covariance is not None:
                covariance[j, k] = covariance[k, j] = _covariances(tables, levels[j], levels[k])
            # If one item is constant in a table, the correlation would come from the other respondents' thresholds.
            tables[(tables.any(axis=1).sum(axis=1) < 2) | (tables.any(axis=2).sum(axis=1) < 2)] = 0.0
            sparse[j, k] = _fill_empty_cells(tables, binary[j] & binary[k])
            rho, efficiency = _maximize(tables, cuts[j], cuts[k])
            correlation[j, k] = correlation[k, j] = rho
            sizes[j, k] = sizes[k, j] = tables.sum(axis=(1, 2)) * efficiency

    findings = []
    sparse |= np.tril(np.abs(correlation) > LIMIT - 1e-6, -1)
    if sparse.any():
        pairs = np.argwhere(sparse)
        message = (
            f"{len(pairs)} pair(s) have tables too sparse to fix a correlation: "
            f"{listing((f'{names[k]} with {names[j]}' for j, k in pairs), 4)}. Their estimates rest on a continuity "
            f"correction or stop at {LIMIT}. Merge rare categories or drop extreme items."
        )
        findings.append(Finding("sparse_table", message, tuple(names[j] for j in np.unique(pairs)), "data"))
    if not sizes.all():
        correlation = matrices.complete(correlation, sizes > 0)
    return Polychorics(correlation, counts, thresholds, sizes, findings, covariance)


def _covariances(tables: Array, first: Array, second: Array) -> Array:
    """Of each table, whose rows and columns have these values; NaN for an empty one."""
    first, second = (np.nan_to_num(each - each[:, :1]) for each in (first, second))
    total, by_row = tables.sum(axis=(1, 2)), (tables @ second[:, :, None])[:, :, 0]
    total = np.where(total > 0, total, np.nan)
    return (inner(by_row, first) - by_row.sum(axis=1) * inner(tables.sum(axis=2), first) / total) / total


def cross_tables(codes: Array, weights: Array, items: slice, width: int) -> Array:
    """Weighted tables (category, item, category, other item) of `items` against all items up to their last."""
    unit = bool((weights == 1).all())
    total = np.zeros((width * (items.stop - items.start), width * items.stop))
    for rows in blocks(len(codes), max(2**19 // (items.stop * width), 512)):
        chosen = codes[rows, None, : items.stop] == np.arange(width, dtype=codes.dtype)[:, None]
        # Single precision counts a block exactly, and at twice the speed.
        right = chosen.astype(np.float32) if unit else chosen * np.sqrt(weights[rows])[:, None, None]
        left = right[:, :, items] if items.start else right
        total += left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
    return total.reshape(width, -1, width, items.stop)


def _fill_empty_cells(tables: Array, binary: Array) -> Array:
    """Add half a respondent to each table whose answers never disagree in order, and say which those were.

    Their likelihood would rise all the way to a correlation of 1 or -1. A 2 x 2 table keeps its margins, as in lavaan;
    a larger one has the half shared among its empty cells as independence would share it.
    """
    earlier = tables.cumsum(axis=1)[:, :-1]
    concordant = (earlier.cumsum(axis=2)[:, :, :-1] * tables[:, 1:, 1:]).sum(axis=(1, 2))
    discordant = (earlier[:, :, ::-1].cumsum(axis=2)[:, :, -2::-1] * tables[:, 1:, :-1]).sum(axis=(1, 2))
    changed = (concordant == 0) != (discordant == 0)
    small, large = np.flatnonzero(changed & binary), np.flatnonzero(changed & ~binary)
    corner = tables[small, :2, :2]
    on, off = np.minimum(corner[:, 0, 0], corner[:, 1, 1]), np.minimum(corner[:, 0, 1], corner[:, 1, 0])
    amount = np.minimum(0.5, (on + off) / 2) * np.where(on == 0, 1, -1)
    tables[small, :2, :2] += amount[:, None, None] * np.array([[1, -1], [-1, 1]])
    shares = tables[large].sum(axis=2, keepdims=True) * tables[large].sum(axis=1, keepdims=True) * (tables[large] == 0)
    tables[large] += 0.5 * shares / shares.sum(axis=(1, 2), keepdims=True)
    return changed


def _cells(grid: Array) -> Array:
    """Differences over both axes of values at the inner corners of a table, which vanish on its border."""
    framed = np.zeros((len(grid), grid.shape[1] + 2, grid.shape[2] + 2))
    framed[:, 1:-1, 1:-1] = grid
    return np.diff(np.diff(framed, axis=1), axis=2)


def cell_ratios(tables: Array, row_cuts: Array, column_cuts: Array, rho: Array) -> tuple[Array, Array, Array]:
    """Each cell's probability, and its first and second derivatives in rho over that probability."""
    h, k = row_cuts[:, 1:-1], column_cuts[:, 1:-1]
    independent = np.diff(ndtr(row_cuts))[:, :, None] * np.diff(ndtr(column_cuts))[:, None, :]
    cells = independent + (_cells(bivariate_excess(h, k, rho)) if rho.any() else 0.0)
    floored = np.maximum(cells, 1e-15)
    ratio, curve = (_cells(derivative) / floored for derivative in bivariate_density(h, k, rho))
    pair, row, column = np.nonzero((cells < 1e-10) & (tables > 0) & (cells < 1e-3 * independent))
    if len(pair):
        sides = np.arange(2)
        row_edges = row_cuts[pair[:, None], row[:, None] + sides]
        column_edges = column_cuts[pair[:, None], column[:, None] + sides]
        ratio[pair, row, column], curve[pair, row, column] = far_cell_ratios(row_edges, column_edges, rho[pair])
    return floored, ratio, curve


def _maximize(tables: Array, row_cuts: Array, column_cuts: Array) -> tuple[Array, Array]:
    """Newton's method on every pair, kept inside a bracket on the root of the score.

    Also gives each estimate's efficiency: its expected information over that of the normal responses themselves.
    """
    n = len(tables)
    rho, low, high = np.zeros(n), np.full(n, -LIMIT), np.full(n, LIMIT)
    efficiency = np.ones(n)
    active = np.flatnonzero(tables.any(axis=(1, 2)))
    for iteration in range(60):
        counts, now = tables[active], rho[active]
        cells, ratio, curve = cell_ratios(counts, row_cuts[active], column_cuts[active], now)
        efficiency[active] = (cells * ratio * ratio).sum(axis=(1, 2)) * (1 - now * now) ** 2
        score = (counts * ratio).sum(axis=(1, 2))
        information = (counts * (ratio * ratio - (curve if iteration else 0.0))).sum(axis=(1, 2))
        low[active], high[active] = np.where(score > 0, now, low[active]), np.where(score < 0, now, high[active])
        newton = now + score / np.where(information > 0, information, np.nan)
        inside = (newton >= low[active]) & (newton <= high[active])
        rho[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
        # A Newton step squares the error, so one of 1e-6 leaves nothing that matters.
        active = active[np.abs(rho[active] - now) > np.where(inside, 1e-6, 1e-9)]
        if not len(active):
            break
    return rho, np.clip(efficiency, 1e-4, 1.0)

"""The table of modification indices: which cells are candidates, and what their score tests need of the data."""

import numpy as np
import pandas as pd

from ...estimation.engine.cells import Cells
from ...estimation.engine.ml import MomentLikelihood, RowLikelihood
from ...estimation.engine.objective import FitFunction, TableObjective
from ...estimation.engine.score_tests import candidate_cells, score_tests
from ...estimation.engine.table import ParameterTable
from ...estimation.engine.wlsmv import DiagonalLeastSquares
from ...estimation.statistics.influence import Influence
from ...estimation.statistics.polychoric import polychorics
from ..common.fit import Rows
from .linear_fit import LinearFit

MOST_ITEMS = 300
CAUTION = (
    "Each row frees one parameter with the others as they are, and some of this many will be large by chance. Changes "
    "chosen this way seldom hold in a new sample, and make the revised model's tests too lenient. Free only what "
    "makes sense, one at a time, report it as post hoc, and confirm it on other data."
)


def modification_table(fit: LinearFit, rows: Rows | None) -> pd.DataFrame:
    """A row for each loading and each residual correlation that could be freed, with the largest test first."""
    _check_testable(fit)
    table = fit.parameter_table()
    candidates = _candidates(fit, table.cells)
    objective = TableObjective(table.cells, [_fit_function(fit, table, rows)])
    tests = score_tests(objective, table, candidates)

    # A change is reported for the standardized loading, or for the correlation of the residuals.
    loadings = candidates.at.loadings
    pairs = candidates.at.residual_covariances
    moments = table.moments()
    item_scales = np.sqrt(moments.covariance.diagonal())
    residual_scales = np.sqrt(moments.matrices.residual_covariance.diagonal())
    units = np.concatenate([item_scales[loadings.rows], residual_scales[pairs.rows] * residual_scales[pairs.columns]])

    items = np.array(fit.model.codebook.names, dtype=object)
    factors = np.array(fit.model.factors.names, dtype=object)
    columns = {
        "kind": ["loading"] * loadings.size + ["error"] * pairs.size,
        "item": items[np.concatenate([loadings.rows, pairs.rows])],
        "other": [*factors[loadings.columns], *items[pairs.columns]],
        "chi2": tests.chi2,
        "expected_change": tests.change / units,
    }
    indices = pd.DataFrame(columns).dropna()
    # Candidates that give the same model have the same test but for rounding, and stay in the items' order.
    indices = indices.sort_values("chi2", ascending=False, kind="stable", ignore_index=True, key=_rounded)
    indices.attrs["note"] = CAUTION
    return fit.model.annotated(indices)


def _rounded(chi2: pd.Series) -> pd.Series:
    return chi2.round(9)


def _check_testable(fit: LinearFit) -> None:
    is_polychoric = fit.evidence.polychoric
    methods = ("wlsmv",) if is_polychoric else ("ml", "mlr")
    if fit.method not in methods:
        cure = "method='wlsmv' and correlation='polychoric'" if is_polychoric else "method='ml' or 'mlr'"
        raise ValueError(f"Modification indices need a fit with a score test: fit the answers with {cure}.")
    if fit.model.n_items > MOST_ITEMS:
        raise ValueError(
            f"The limit for modification indices is {MOST_ITEMS} items; got {fit.model.n_items:,}. See "
            "residual_correlations() instead."
        )


def _candidates(fit: LinearFit, cells: Cells) -> Cells:
    """The loadings that are held at zero, and likewise the covariances of items that were answered together."""
    # An item in a group cannot also be given a loading of its own on a second-order factor.
    is_second_order = cells.paths.any(axis=0)
    loadings = ~cells.loadings & ~is_second_order
    pairs = np.triu(np.isfinite(fit.evidence.correlation), 1) & ~cells.residual_covariances
    return candidate_cells(cells, loadings, pairs)


def _fit_function(fit: LinearFit, table: ParameterTable, rows: Rows | None) -> FitFunction:
    """The function that the fit minimized: from the moments that it kept, or else from the training `rows`."""
    evidence = fit.evidence
    if fit.robust is None and not evidence.has_gaps:
        _, unit = fit.table_units(table)
        scale = evidence.scale / unit
        covariance = evidence.correlation * np.outer(scale, scale)
        return MomentLikelihood(evidence.n_samples, table.moments().mean, covariance, unit)

    reason = "The training data had missing answers" if fit.robust is None else "The model keeps no answers"
    values, weights = fit.training_rows(rows, reason, "modification_indices")
    if not evidence.polychoric:
        return RowLikelihood(values, weights, *fit.table_units(table), robust=fit.robust is not None)
    codebook = fit.model.codebook
    codes = codebook.encode(values, "error")
    influence = Influence(codes, weights, polychorics(codes, weights, codebook.names))
    return DiagonalLeastSquares(influence, evidence.n_samples, correction=False)

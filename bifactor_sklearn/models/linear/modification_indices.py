"""The table of modification indices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.arrays import Array
from ...estimation.engine.normal_rows import NormalRows
from ...estimation.engine.score_tests import ScoreTests, least_squares_tests, likelihood_tests
from ...estimation.linear.information import Directions, Tangents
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
    model, polychoric = fit.model, fit.evidence.polychoric
    if fit.method not in (("wlsmv",) if polychoric else ("ml", "mlr")):
        cure = "method='wlsmv' and correlation='polychoric'" if polychoric else "method='ml' or 'mlr'"
        raise ValueError(f"Modification indices need a fit with a score test: fit the answers with {cure}.")
    if model.n_items > MOST_ITEMS:
        raise ValueError(
            f"The limit for modification indices is {MOST_ITEMS} items; got {model.n_items:,}. See "
            "residual_correlations() instead."
        )
    tangents, names = model.tangents(), np.array(model.codebook.names, dtype=object)
    # An item in a group cannot also be given a loading of its own on a second-order factor.
    skipped = np.arange(tangents.free.shape[1]) < tangents.second_order
    items, factors = np.nonzero(~tangents.free & ~skipped)
    first, second = np.nonzero(np.triu(tangents.errors == 0) & np.isfinite(fit.evidence.correlation))
    identity, structure = np.eye(len(names)), tangents.loadings @ tangents.phi
    candidates = Directions(identity[:, np.r_[items, first]], np.hstack([structure[:, factors], identity[:, second]]))
    tests = _tests(fit, tangents, candidates, rows)
    units = np.r_[np.ones(len(items)), np.sqrt(tangents.psi[first] * tangents.psi[second])]
    columns = {
        "kind": ["loading"] * len(items) + ["error"] * len(first),
        "item": names[np.r_[items, first]],
        "other": [model.factors.names[k] for k in factors] + names[second].tolist(),
        "chi2": tests.chi2,
        "expected_change": tests.change / units,
    }
    table = pd.DataFrame(columns).dropna().sort_values("chi2", ascending=False, kind="stable", ignore_index=True)
    table.attrs["note"] = CAUTION
    return table


def _tests(fit: LinearFit, tangents: Tangents, candidates: Directions, rows: Rows | None) -> ScoreTests:
    model, evidence = fit.model, fit.evidence
    if fit.robust is None and not evidence.has_gaps:
        precision, stretch = np.linalg.inv(tangents.sigma), evidence.scale / model.continuous().scale
        sample = evidence.correlation * np.outer(stretch, stretch)
        gradient = evidence.n_samples / 2 * (precision - precision @ sample @ precision)
        return likelihood_tests(
            tangents, candidates, gradient, [(precision[None], np.array([evidence.n_samples]))], None
        )
    reason = "The training data had missing answers" if fit.robust is None else "The model keeps no answers"
    values, weights = fit.training_rows(rows, reason, "modification_indices")
    if evidence.polychoric:
        codes = model.codebook.encode(values, "error")
        influence = Influence(codes, weights, polychorics(codes, weights, model.codebook.names))
        return least_squares_tests(influence, tangents, candidates)
    normal = model.normal_rows(values, weights, tangents.sigma)
    return likelihood_tests(tangents, candidates, normal.gradient(), _patterns(normal), normal if fit.robust else None)


def _patterns(rows: NormalRows) -> Iterator[tuple[Array, Array]]:
    return ((block.precisions, block.counts[:, 0, 0]) for block in rows.blocks())

"""The migration from format 2, which had no parameter tables.

Only robust fits and fits in several populations differ from format 3. Their matrices ran over parameters in an order of
their own, and are moved to the cells of a table.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...core.arrays import Array
from ...estimation.engine.cells import Cells
from ...estimation.engine.constraints import Constraints
from ...estimation.engine.invariance import arbitrary_variances, equalities, population_cells
from ...estimation.engine.objective import Information
from ...estimation.engine.optimizer import Estimate
from ...estimation.engine.scaled_tests import RobustTest, Scaling
from ...models.common.fit import Fit
from ...models.common.model import Ordinal
from ...models.linear.linear_fit import LinearFit
from ...models.linear.linear_model import LinearModel
from ...models.populations.level_fit import with_arbitrary_scales

# A stored value's fields, by name.
Stored: TypeAlias = Mapping[str, Any]
# What builds any stored value whose form has not changed.
Builder: TypeAlias = Callable[[object], Any]

# The roles that format 2 gave the parameters of several populations. The third is a population's own.
FIXED = 0
SHARED = 1


def migrate(stored: Stored, build: Builder) -> Fit:
    """The fit that format 2 has `stored`."""
    if stored["kind"] == "populations fit":
        return _populations_fit(stored, build)
    if stored.get("robust") is None:
        return build(stored)
    fit = build({**stored, "robust": None})
    robust = stored["robust"]
    information = _one_population_information(fit, robust["sandwich"])
    return replace(
        fit, robust=RobustTest(information, build(robust["scaling"]), robust["baseline"], robust["statistic"])
    )


def _one_population_information(fit: LinearFit, sandwich: Stored) -> Information:
    """The sandwich ran over the free cells that bear on the covariances, with the means partialled out.

    So the intercepts can be added as unrelated to them. What they are given cancels from every error and test.
    """
    table = fit.parameter_table()
    cells = table.cells
    is_intercept = cells.mark(cells.at.intercepts)
    stored_cells = np.flatnonzero(table.constraints.free[0] & ~is_intercept)

    def in_table(matrix: Array) -> Array:
        moved = np.diag(np.where(is_intercept, float(fit.evidence.n_samples), 0.0))
        moved[np.ix_(stored_cells, stored_cells)] = matrix
        return moved

    bread = in_table(sandwich["bread"])
    meat = in_table(sandwich["meat"])
    if fit.evidence.polychoric:
        # WLSMV's factor of (N - 1) / N was applied later, and is now part of the sandwich.
        correction = 1 - 1 / fit.evidence.n_samples
        return Information([correction * bread], [correction * meat])
    return Information([bread], [meat])


def _populations_fit(stored: Stored, build: Builder) -> Fit:
    model = build(stored["model"])
    estimate = stored["estimate"]
    roles = estimate["roles"]
    if isinstance(model.base, LinearModel):
        cells = _cells_of(model.base)
        order = _former_places(cells)
        exempt = np.isin(model.codebook.names, stored["free"])
        constraints = equalities(cells, len(roles), stored["level"], exempt)
        is_arbitrary = arbitrary_variances(cells, stored["level"], exempt)
    else:
        order = np.arange(roles.shape[1])
        constraints = Constraints.none(*roles.shape).equal_across_populations(roles[0] == SHARED)
        is_arbitrary = np.zeros(len(model.factors.names), dtype=bool)
    constraints = constraints.fix_for_scale(roles[:, order] == FIXED)

    fields = {name: value for name, value in stored.items() if name != "tested"}
    fields["model"] = model
    fields["estimate"] = Estimate(
        estimate["values"][:, order], constraints, estimate["objective"], estimate["n_iter"], estimate["converged"]
    )
    fields["df"] = stored["tested"]["df"]
    if stored["method"] in ("mlr", "wlsmv"):
        fields["robust"] = _robust_test(stored["tested"], stored["method"], order, len(roles), build)
    return with_arbitrary_scales(build(fields), is_arbitrary)


def _cells_of(model: LinearModel) -> Cells:
    has_threshold = np.zeros((model.n_items, 0), dtype=bool)
    if isinstance(model.margins, Ordinal):
        has_threshold = np.isfinite(model.margins.thresholds)
    return population_cells(model.table().cells, has_threshold)


def _former_places(cells: Cells) -> Array:
    """Where format 2 had each of the `cells` (n,).

    Its order was the same, except for the paths. Those came just before the thresholds, with a place for every factor.
    """
    at = cells.at
    places = np.arange(cells.size)
    places[at.paths.span.stop :] -= at.paths.size
    first_path = at.thresholds.span.start - at.paths.size
    places[at.paths.span] = first_path + at.paths.rows
    places[at.thresholds.span] += cells.n_factors
    return places


def _robust_test(tested: Stored, method: str, order: Array, n_populations: int, build: Builder) -> RobustTest:
    """A fit that could not be tested kept no sandwich, and gets one with no information."""
    if tested["derivatives"] is None:
        nothing = [np.zeros((len(order), len(order)))] * n_populations
        return RobustTest(Information(nothing, nothing), Scaling(np.nan), baseline=np.nan)
    cells = np.ix_(order, order)
    breads = [bread[cells] for bread in tested["derivatives"]["breads"]]
    meats = [meat[cells] for meat in tested["derivatives"]["meats"]]
    baseline = np.nan if tested["chi_square"] is None else tested["chi_square"]["baseline"]
    statistic = tested["unscaled"] if method == "wlsmv" else None
    return RobustTest(Information(breads, meats), build(tested["scaling"]), baseline, statistic)

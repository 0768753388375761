"""Whether one fit's model is a special case of another's."""

from ...estimation.engine.nesting import covering_factors, have_same_layout, n_measured_factors, plainly_contains
from ...estimation.engine.table import ParameterTable
from ...estimation.linear.specification import Specification
from ...models.common.fit import Fit
from ...models.common.model import Model
from ...models.graded.graded_model import GradedModel
from ...models.linear.linear_fit import LinearFit
from ...models.linear.linear_model import LinearModel
from ...models.populations.populations_fit import PopulationsFit


def contains(full: Fit, restricted: Fit) -> bool:
    """Whether the `full` model of one population can give whatever the `restricted` one can."""
    if isinstance(full, LinearFit) and isinstance(restricted, LinearFit):
        return _table_contains(full.parameter_table(), restricted.parameter_table(), restricted.model)
    if isinstance(full.model, GradedModel) and isinstance(restricted.model, GradedModel):
        return _graded_contains(full.model, restricted.model)
    return False


def holds_more(restricted: PopulationsFit, full: PopulationsFit) -> bool:
    """Whether one fit in several populations has the other's model and reference, with more of it held equal."""
    if restricted.model.reference != full.model.reference:
        return False
    if not _is_same_model(restricted.model.base, full.model.base):
        return False
    return restricted.estimate.constraints.implies(full.estimate.constraints)


def n_common_factors(model: Model) -> int:
    """How many factors the common part of a model's covariances needs."""
    if isinstance(model, LinearModel):
        return n_measured_factors(model.table().cells)
    return int(model.factors.members.any(axis=0).sum())


def _table_contains(full: ParameterTable, restricted: ParameterTable, restricted_model: LinearModel) -> bool:
    """Where the cells do not show it, the full model is fitted to the matrix that the restricted one implies."""
    if plainly_contains(full, restricted):
        return True
    if full.constraints.restricts:
        return False
    return Specification.of_cells(full.cells).reproduces(restricted_model.factors.implied())


def _graded_contains(full: GradedModel, restricted: GradedModel) -> bool:
    if full.link != restricted.link or (full.rating_scale and not restricted.rating_scale):
        return False
    return covering_factors(restricted.factors.members[:, 1:], full.factors.members[:, 1:]) is not None


def _is_same_model(model: Model, other: Model) -> bool:
    """Whether each contains the other, with the same cells, apart from the order of the factors."""
    if isinstance(model, GradedModel) and isinstance(other, GradedModel):
        return _graded_contains(model, other) and _graded_contains(other, model)
    if not isinstance(model, LinearModel) or not isinstance(other, LinearModel):
        return False
    table = model.table()
    other_table = other.table()
    if not have_same_layout(table.cells, other_table.cells):
        return False
    return _table_contains(table, other_table, other) and _table_contains(other_table, table, model)

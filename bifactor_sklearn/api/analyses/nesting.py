"""Whether one model is a special case of another."""

from scipy.optimize import linear_sum_assignment

from ...core.arrays import Array, SymmetricMatrix
from ...core.optimize import Starts
from ...estimation.engine.constraints import reaches
from ...estimation.linear.discrepancy import MaximumLikelihood
from ...estimation.linear.specification import Specification
from ...estimation.linear.zero_patterns import fit_pattern
from ...models.common.model import Model
from ...models.graded.graded_model import GradedModel
from ...models.linear.linear_model import LinearModel
from ...models.populations.populations_fit import PopulationsFit

# The discrepancy under which one model has reproduced another's matrix.
REPRODUCED = 1e-7


def contains(full: Model, restricted: Model) -> bool:
    if isinstance(full, LinearModel) and isinstance(restricted, LinearModel):
        return _plainly_contains(full, restricted) or _reproduces(full, restricted)
    if isinstance(full, GradedModel) and isinstance(restricted, GradedModel):
        return (
            full.link == restricted.link and full.rating_scale <= restricted.rating_scale and _covers(full, restricted)
        )
    return False


def holds_more(restricted: PopulationsFit, full: PopulationsFit) -> bool:
    """Whether one fit in several populations has the other's model, with more of it held equal."""
    small, large = restricted.model, full.model
    same = restricted.estimate.roles.shape == full.estimate.roles.shape and small.reference == large.reference
    if not (same and contains(large.base, small.base) and contains(small.base, large.base)):
        return False
    return reaches(restricted.level, full.level) and (
        full.level == "configural" or set(restricted.free) <= set(full.free)
    )


def rank(model: Model) -> int:
    """How many factors the model's common part needs."""
    own = model.parameters() if isinstance(model, LinearModel) else model.factors
    return int(own.members.any(axis=0).sum())


def _error_pairs(model: LinearModel) -> Array:
    errors = model.factors.errors
    return (model.unrelated_errors if errors is None else errors) != model.unrelated_errors


def _plainly_contains(full: LinearModel, restricted: LinearModel) -> bool:
    if (_error_pairs(restricted) > _error_pairs(full)).any():
        return False
    if full.unrotated is not None or rank(restricted) == 1:
        return rank(restricted) <= rank(full)
    if full.links is not None or restricted.unrotated is not None or not restricted.factors.general:
        return False
    return restricted.oblique <= full.oblique and _covers(full, restricted)


def _covers(full: Model, restricted: Model) -> bool:
    """Whether each restricted group factor has one of its own in the full model that covers its items."""
    covers = ~(restricted.factors.members[:, 1:].T @ ~full.factors.members[:, 1:])
    rows, columns = linear_sum_assignment(~covers)
    return len(rows) == len(covers) and bool(covers[rows, columns].all())


def _reproduces(full: LinearModel, restricted: LinearModel) -> bool:
    """Where the two are built differently, the full model is fitted to the matrix that the other implies."""
    specification = Specification.of(full.parameters().members, full.correlating, _error_pairs(full))
    if full.second_order is not None:
        specification.links[1:, 0] = True  # also one that is tied to the other
    implied = MaximumLikelihood(SymmetricMatrix(restricted.factors.implied()))
    found = fit_pattern(
        implied, specification.free, specification.links, Starts(8, 2000, 1e-7), False, specification.errors
    )
    return bool(found.value[0] < REPRODUCED)

"""The models that a bifactor paper compares."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Any

from ...core.checks import at_most
from ...core.findings import listing
from ...core.types import ItemGroups
from ...data.answers.frames import MAX_ITEMS
from ..estimators.base import BifactorEstimator
from ..estimators.confirmatory import ConfirmatoryBifactor
from ..estimators.correlated import CorrelatedFactors
from ..estimators.exploratory import ExploratoryBifactor
from ..estimators.second_order import SecondOrderFactors


def rival_models(item_groups: ItemGroups, **parameters: Any) -> dict[str, BifactorEstimator]:
    """Set up the six models that are usually compared for the same groups of items, ready for `compare_models`.

    Parameters
    ----------
    item_groups : sequence or dict
        The group of each item: either one label for each column, or ``{group name: [column names]}``.
    **parameters
        Settings for all six models, such as ``method="wlsmv", correlation="polychoric"``, ``reverse`` or
        ``correlated_errors``.

    Returns
    -------
    dict
        The unfitted estimators, under these names:

        - ``"one factor"``: a single factor for all the items.
        - ``"correlated factors"``: a factor for each group, with no cross-loadings.
        - ``"second order"``: the same factors, with a second-order factor to explain their correlations.
        - ``"bifactor"``: a general factor, and an uncorrelated factor for each group.
        - ``"esem"``: correlated factors with all cross-loadings free, rotated toward the groups.
        - ``"bifactor esem"``: the bifactor model with all cross-loadings free, rotated toward the groups.

    Examples
    --------
    >>> from bifactor_sklearn import compare_models, rival_models
    >>> from bifactor_sklearn.datasets import load_holzinger_swineford
    >>> tests = load_holzinger_swineford()
    >>> table = compare_models(rival_models(tests.item_groups[:19]), tests.data.iloc[:, :19], cv=False)
    >>> table["df"].tolist()
    [152.0, 146.0, 148.0, 133.0, 101.0, 86.0]
    """
    if item_groups is None:
        raise ValueError("rival_models needs item_groups. To find them, see RegularizedBifactor and its item_groups_.")
    # An iterator could be read by only one of the models.
    groups = at_most("item_groups", item_groups, MAX_ITEMS) if isinstance(item_groups, Iterator) else item_groups
    models: dict[str, BifactorEstimator] = {
        "one factor": ConfirmatoryBifactor(),
        "correlated factors": CorrelatedFactors(groups),
        "second order": SecondOrderFactors(groups),
        "bifactor": ConfirmatoryBifactor(groups),
        "esem": CorrelatedFactors(groups, cross_loadings=True),
        "bifactor esem": ExploratoryBifactor(item_groups=groups, rotation="target"),
    }
    _check_shared(parameters, models.values())
    # The copies keep the models from sharing mutable arguments, such as the list of groups.
    return {name: deepcopy(model.set_params(**parameters)) for name, model in models.items()}


def _check_shared(parameter_names: Iterable[str], models: Iterable[BifactorEstimator]) -> None:
    """Refuse any parameter that not all the models have."""
    names_by_model = [set(model.get_params(deep=False)) for model in models]
    shared = set.intersection(*names_by_model) - {"item_groups"}
    not_shared = sorted(set(parameter_names) - shared)
    if not_shared:
        raise ValueError(
            f"{listing(not_shared)} is not a parameter of all six models; those are {listing(sorted(shared))}. Set "
            "another on the one model that it is for, as in models['bifactor'].set_params(oblique=True)."
        )

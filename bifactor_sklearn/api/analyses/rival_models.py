"""The models that a bifactor paper compares."""

from collections.abc import Iterator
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
    """The usual six models of the same groups, unfitted, for `compare_models`.

    Parameters
    ----------
    item_groups : sequence or dict
        One label for each column, or ``{group name: [column names]}``.
    **parameters
        For all six, such as ``method="wlsmv", correlation="polychoric"``, ``reverse`` or ``correlated_errors``.

    Returns
    -------
    dict
        ``"one factor"``, ``"correlated factors"``, ``"second order"``, ``"bifactor"``, ``"esem"`` and
        ``"bifactor esem"``.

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
    groups = at_most("item_groups", item_groups, MAX_ITEMS) if isinstance(item_groups, Iterator) else item_groups
    models: dict[str, BifactorEstimator] = {
        "one factor": ConfirmatoryBifactor(),
        "correlated factors": CorrelatedFactors(groups),
        "second order": SecondOrderFactors(groups),
        "bifactor": ConfirmatoryBifactor(groups),
        "esem": CorrelatedFactors(groups, cross_loadings=True),
        "bifactor esem": ExploratoryBifactor(item_groups=groups, rotation="target"),
    }
    shared = set.intersection(*(set(model.get_params(deep=False)) for model in models.values())) - {"item_groups"}
    if others := sorted(set(parameters) - shared):
        raise ValueError(
            f"{listing(others)} is not a parameter of all six models; those are {listing(sorted(shared))}. Set another "
            "on the one model that it is for, as in models['bifactor'].set_params(oblique=True)."
        )
    return {name: deepcopy(model.set_params(**parameters)) for name, model in models.items()}

"""The attribute ``pattern_``, by which an estimator that learns a structure hands it on to a confirmatory model."""

import numpy as np

from ...estimation.rotation.solutions import SALIENT
from .access import fit_of
from .base import BifactorEstimator

# A factor with a single item could not be told from that item's residual in a confirmatory model.
MIN_SALIENT_ITEMS = 2


def salient_pattern(estimator: BifactorEstimator) -> dict[str, list[str]]:
    """The salient items of each factor but the general one, in the form that ``item_groups=`` takes.

    A factor with fewer than two salient items is left out.
    """
    model = fit_of(estimator).model
    factors = model.factors
    item_names = np.array(model.codebook.names, dtype=object)
    is_salient = factors.salient_members(getattr(estimator, "salience", SALIENT))
    salient_items = {
        name: item_names[column].tolist() for name, column in zip(factors.names, is_salient.T, strict=True)
    }
    group_names = factors.names[1:] if factors.general else factors.names
    return {name: salient_items[name] for name in group_names if len(salient_items[name]) >= MIN_SALIENT_ITEMS}

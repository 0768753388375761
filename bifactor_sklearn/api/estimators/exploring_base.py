"""The base class of the estimators that learn which items load on which factors."""

import numpy as np

from ...estimation.rotation.solutions import SALIENT
from .access import fit_of
from .base import BifactorEstimator

# A factor with a single item could not be told from that item's residual in a confirmatory model.
MIN_SALIENT_ITEMS = 2


class ExploringEstimator(BifactorEstimator):
    """Base of the estimators that learn a structure, which they can hand on to a confirmatory model."""

    @property
    def pattern_(self) -> dict[str, list[str]]:
        """The salient items of each factor but the general one, in the form that ``item_groups=`` takes.

        A factor with fewer than two salient items is left out.
        """
        model = fit_of(self).model
        factors = model.factors
        item_names = np.array(model.codebook.names, dtype=object)
        is_salient = factors.salient_members(getattr(self, "salience", SALIENT))
        salient_items = {
            name: item_names[column].tolist() for name, column in zip(factors.names, is_salient.T, strict=True)
        }
        group_names = factors.names[1:] if factors.general else factors.names
        return {name: salient_items[name] for name in group_names if len(salient_items[name]) >= MIN_SALIENT_ITEMS}

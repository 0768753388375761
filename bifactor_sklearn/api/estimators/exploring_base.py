"""What the estimators that learn a structure have in common: they can hand it on."""

import numpy as np

from ...estimation.rotation.solutions import SALIENT
from .access import fit_of
from .base import BifactorEstimator


class ExploringEstimator(BifactorEstimator):
    @property
    def pattern_(self) -> dict[str, list[str]]:
        """The salient items of each factor but the general one, in the form that ``item_groups=`` takes."""
        model = fit_of(self).model
        factors = model.factors
        items = np.array(model.codebook.names, dtype=object)
        members = factors.salient_members(getattr(self, "salience", SALIENT))
        pattern = {name: items[column].tolist() for name, column in zip(factors.names, members.T, strict=True)}
        return {name: pattern[name] for name in factors.names[factors.general :] if len(pattern[name]) >= 2}

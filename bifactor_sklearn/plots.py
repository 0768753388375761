"""Figures. Each function takes an optional matplotlib `ax` and returns the one that it drew on."""

from .api.plots.item_bias import plot_differential_functioning
from .api.plots.item_curves import plot_category_curves, plot_information, plot_item_fit
from .api.plots.loadings import plot_loadings, plot_path_diagram, plot_solutions
from .api.plots.model_choice import plot_comparison, plot_scree, plot_selection
from .core.naming import publish

__all__ = [
    "plot_category_curves",
    "plot_comparison",
    "plot_differential_functioning",
    "plot_information",
    "plot_item_fit",
    "plot_loadings",
    "plot_path_diagram",
    "plot_scree",
    "plot_selection",
    "plot_solutions",
]

publish(__name__)

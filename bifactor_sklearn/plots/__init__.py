"""Figures. Each function takes an optional matplotlib `ax` and returns the one that it drew on."""

from .items import plot_category_curves, plot_information, plot_item_fit
from .populations import plot_differential_functioning
from .selection import plot_comparison, plot_scree, plot_selection
from .structure import plot_loadings, plot_path_diagram, plot_solutions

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

"""Figures. Each function takes an optional matplotlib `ax` and returns the one that it drew on."""

from .items import plot_category_curves, plot_information
from .paths import plot_path_diagram
from .selection import plot_comparison, plot_scree, plot_selection
from .structure import plot_loadings, plot_solutions

__all__ = [
    "plot_category_curves",
    "plot_comparison",
    "plot_information",
    "plot_loadings",
    "plot_path_diagram",
    "plot_scree",
    "plot_selection",
    "plot_solutions",
]

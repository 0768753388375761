"""The figures that `bifactor_sklearn.plots` offers."""

"""The data sets and the simulator that `bifactor_sklearn.datasets` offers."""

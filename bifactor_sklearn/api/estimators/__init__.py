"""The estimators. Each checks its parameters, calls a method from `models`, and shows the fit as attributes."""

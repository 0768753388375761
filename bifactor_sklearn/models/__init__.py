"""Fitted models as frozen values, which score, predict, draw and report without an estimator."""

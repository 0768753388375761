"""Likelihoods and factor scores of individual rows under a linear model."""

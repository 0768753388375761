"""Errors and tests of a linear model that need the rows again: observed information, sandwiches, score tests."""

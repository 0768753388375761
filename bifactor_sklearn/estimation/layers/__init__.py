"""Factors that overlap: wording factors, pairs of items, domains and whole trees, learned from the correlations."""

"""Fitting linear factor models: samples, discrepancies, extraction, given patterns and their information."""

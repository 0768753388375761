"""Fit statistics, reliability, diagnostics and the summary, all computed from arrays."""

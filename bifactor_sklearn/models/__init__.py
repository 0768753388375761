"""Fitted models as frozen values, and the procedures that lead from a sample to one."""

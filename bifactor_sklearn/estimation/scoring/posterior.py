"""The result of scoring n rows on K factors, for any kind of model."""

from dataclasses import dataclass

from ...core.arrays import Array, Batch


@dataclass
class Posterior(Batch):
    """Each row's log-likelihood, and the posterior means and standard deviations of its factors."""

    log_likelihood: Array  # (n,)
    means: Array  # (n, K)
    stds: Array  # (n, K)

"""What scoring gives, for any kind of model."""

from dataclasses import dataclass

from ...core.arrays import Array, Batch


@dataclass
class Posterior(Batch):
    """For each row: its log-likelihood, and the posterior means and standard deviations of the factors."""

    log_likelihood: Array
    means: Array
    stds: Array

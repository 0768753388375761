"""Sample statistics: means, covariances, polychoric correlations, and the influence of each row on them."""

"""Read the arguments that describe a model: its groups, its free correlations, or known item parameters."""

"""Linear factor models of one population: confirmatory, rotated, or with a learned pattern of zeros."""

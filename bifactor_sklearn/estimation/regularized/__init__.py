"""The regularized estimate: loadings shrunk toward a second-order model and toward zeros, as far as the data allow."""

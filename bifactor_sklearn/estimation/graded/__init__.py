"""The graded bifactor model of Gibbons et al. (2007): item models, quadrature, likelihood and fit."""

"""The graded item response model of one population."""

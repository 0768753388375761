"""Each method is a function from a sample and options to a fit."""

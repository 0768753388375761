"""The graded item response model of one population.

`graded_model` holds the parameters, `graded_fit` a model with the evidence on its fit, `calibrating` the ways to get
one, and `item_tables` the tables for items, pairs, people and sums. The numerical work is in `estimation.graded`.
"""

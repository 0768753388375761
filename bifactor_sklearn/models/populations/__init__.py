"""One model in several populations, with some of its parameters held equal.

A `problem` joins the populations' samples to a kind of model, linear or graded. `level_fit` turns its estimate into a
fit. What each level of invariance holds equal, and how it is identified, is in `estimation.engine.invariance`.
Throughout, there are P populations, J items, K factors, and n cells in each population's table.
"""

"""One engine for every given linear model, in one population or several.

A model is data: a parameter table, with a row for each cell of its matrices that is not simply zero.

- What a model is: `cells`, `constraints` and `table`.
- Who writes tables: `builders` for one population, and `invariance` for several.
- What a table implies: `moments`, with its derivatives in the form of `jacobian`; and `standardized`.
- How far that is from a sample: `objective`, which sums a fit function from `ml` or `wlsmv` over the populations.
  `normal_rows` has the derivatives that `ml` needs of single rows, and `least_squares` the theory of ULS and GLS.
- What follows from those two: `optimizer`, `standard_errors`, `identification`, `score_tests`, `equality_tests` and
  `nesting`. All invert the information by way of `basis`.
- The robust tests: `mlr`, with its `traces`, and `wlsmv` each scale their own, with the tools of `scaled_tests`.

Throughout, there are P populations, J items, K factors, and n cells in each population's table.
"""

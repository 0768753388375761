"""The graded bifactor model of Gibbons et al. (2007), fitted by marginal maximum likelihood.

The dimension reduction
-----------------------
The probability of a person's answers is an integral over all 1 + G factors. But the factors are independent, and an
item depends only on the general factor and on one group factor. So once the general factor is fixed, the groups of
items are independent, and each group factor can be integrated out by itself. However many groups there are, no
integral has more than two dimensions. On quadrature nodes this is their equation 14::

    P_i = sum_q A_q  prod_g  [ sum_r A_gr  prod_{j in group g} P(answer of i to j | X_q, X_gr) ]

X_q and A_q are the general factor's nodes and weights, and X_gr and A_gr those of group factor g. From the inside out:

1. `quadrature.Grid` chooses the nodes X and the weights A.
2. `planes.Plane` tabulates log P(answer | X_q, X_gr) for one group's items, by `items.category_curves`.
3. `blocks.GroupPart` codes the answers as indicators, which makes the product over items a matrix product of logs.
4. `dimension_reduction.integrate_group_factor` takes that product and sums over r. This is the square bracket.
5. `dimension_reduction.integrate_factors` multiplies the groups' brackets and sums over q, which gives P_i.
6. `likelihood.MarginalLikelihood` adds up log P_i over people (equation 16), and gives the gradient and factor scores.

On a long test, `windows` limits both sums to the nodes near each person's posterior. That only saves time, and can be
skipped on a first reading.

The other modules
-----------------
- Fitting: `parametrization` (the optimizer's parameters), `fitting` (the fit of given groups), `group_search` (starting
  values and the choice of groups), `residual_correlations` (correlations to search on when answers are missing
  selectively), `information` and `parameter_errors` (information matrices and standard errors).
- Using a model: `scores` (factor scores), `curves` (response and information curves, and simulation) and
  `summed_scores` (the distribution of the sum score).
- Several populations: `several_populations`.
- Judging a model: `limited_information` (M2 and C2), `item_fit` (S-X2), `local_dependence` and `person_fit`.

Throughout, `codes` are answers as category numbers from 0, with -1 for a missing answer.
"""

"""Fit statistics, reliability, diagnostics and the summary, all computed from arrays.

- Omega, omega hierarchical, ECV, H, determinacy, PUC and alpha have their formulas in `reliability_formulas`, and
  `omega` puts them in the reliability table. `keying` decides which items are scored in reverse.
- RMSEA, CFI, TLI, AIC and BIC have their formulas in `fit_indices`.
- `diagnostics`, `misfit`, `proportionality` and the `*_findings` modules say what is doubtful
  about a fit.
- `summary` holds a fit's tables, `sections` chooses what is shown of them, and `formats` writes that out.
"""

"""The one form in which pickles and model files hold a fit, and the migration of older ones."""

"""How pickles and model files hold a fit: its stored form, the JSON document, and the migration of older formats."""

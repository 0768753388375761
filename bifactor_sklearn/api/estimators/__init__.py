"""The estimators: each checks its parameters, calls the core and publishes attributes."""

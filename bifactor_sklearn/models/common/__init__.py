"""What every kind of model and fit has."""

"""Things done with estimators: comparing them, resampling them and counting factors."""

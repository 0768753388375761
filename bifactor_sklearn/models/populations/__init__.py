"""One model in several populations, with some of its parameters held equal."""

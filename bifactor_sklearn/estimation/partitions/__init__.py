"""Learning which group each item is in, and how many groups there are."""

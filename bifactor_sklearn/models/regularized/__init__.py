"""The regularized estimate, from counting the groups to its findings."""

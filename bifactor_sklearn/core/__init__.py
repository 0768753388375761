"""Tools that every area uses and that know nothing of factors: arrays, findings, parallel work and optimizers."""

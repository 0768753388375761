"""What every area uses, and which knows nothing of factors: arrays, findings, parallel work and optimizers."""

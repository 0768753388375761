"""What users call: estimators, analyses of estimators, figures, and storage."""

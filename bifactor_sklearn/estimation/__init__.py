"""The statistical methods, a folder for each. They take arrays and give arrays."""

"""Single-name models: survival at given times for given states."""

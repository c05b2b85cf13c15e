"""The calls that answer at once: one module per resource, shared by the API and by batches."""

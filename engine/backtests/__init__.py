"""Rolling folds and their scores."""

"""The wire objects, and their conversion to engine types."""

"""Loss laws: how the names' defaults go together."""

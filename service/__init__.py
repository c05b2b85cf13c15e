"""The transport: it validates, calls the engine, stores and replies."""

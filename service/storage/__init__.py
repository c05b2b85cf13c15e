"""Redis: the embedded server, the root cache and the records of jobs."""

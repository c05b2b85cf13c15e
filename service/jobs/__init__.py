"""Durable jobs: their kinds, the workers that run them, and the workers' supervisor."""

"""Readers of the CSV and XLSX files that desks have, and results as CSV."""

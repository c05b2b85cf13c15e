"""Dates, discount curves, CDS legs and the hazard bootstrap."""

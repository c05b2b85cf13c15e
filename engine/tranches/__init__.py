"""Boards, tranche legs, prices and risk."""

"""Fits of statics, states and dependence to quotes."""

"""Stepwise selection, on the observed data and along a line."""

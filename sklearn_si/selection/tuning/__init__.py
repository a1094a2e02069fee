"""Choosing among rules by cross-validation, along a line."""

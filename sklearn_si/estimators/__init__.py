"""The public regression classes."""

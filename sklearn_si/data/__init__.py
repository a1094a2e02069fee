"""Users' tables, y, weights and splits, read and checked; and the standardised design."""

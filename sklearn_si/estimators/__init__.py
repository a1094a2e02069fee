"""Private. The scikit-learn classes; import them from ``sklearn_si``."""

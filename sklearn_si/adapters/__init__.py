"""One adapter for each scikit-learn class that is followed exactly, and refits for the rest."""

"""Logistic, Poisson and Cox models, tested through the Gaussian problem that they linearise to."""

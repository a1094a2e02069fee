"""Neural networks as piecewise-linear functions of the image, and their estimator."""

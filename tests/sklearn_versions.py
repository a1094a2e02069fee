"""Arguments whose spelling differs between the supported versions of scikit-learn."""

from sklearn.linear_model import LassoCV


def automatic_grid(size):
    """The argument for the size of a lasso's grid."""
    return {"alphas" if LassoCV().alphas is not None else "n_alphas": size}

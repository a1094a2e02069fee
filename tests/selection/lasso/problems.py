"""Rules on a test line, built without the adapters."""

import numpy as np
from sklearn.model_selection import KFold

from sklearn_si.selection._sample import ResponseLine, Rows, compress
from sklearn_si.selection.lasso._cv import LassoCVRule
from sklearn_si.selection.lasso._rule import NetProblem

#: The response is y + z · direction.
LINE = ResponseLine(np.array([1.0, 0.0]), np.array([0.0, 1.0]))


def samples(X, y, direction, n_folds=3):
    """Return the sample of all rows, then those of the folds."""
    rows, starts = Rows(X, np.column_stack([y, direction]), None), np.arange(X.shape[1] + 1)
    parts = [(rows.take(train), rows.take(test)) for train, test in KFold(n_folds).split(X)]
    return [compress(*part, starts, intercept=True) for part in [(rows, None), *parts]]


def lasso_cv_rule(parts, grid, *, relative, ratios=(1.0,)):
    problems = [[NetProblem(part, ratio, False) for part in parts] for ratio in ratios]
    folds = tuple(tuple(row[1:]) for row in problems)
    return LassoCVRule(tuple(row[0] for row in problems), folds, grid, relative)

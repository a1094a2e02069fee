"""Logistic stepwise selection by AIC at (5000, 100), against a forward loop over statsmodels."""

import numpy as np
from measure import cpu_seconds, duration, print_table
from statsmodels.api import Logit
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveStepwiseClassifier


def forward_loop(X, y):
    def aic(columns):
        return Logit(y, np.column_stack([np.ones(len(y)), X[:, columns]])).fit(disp=False).aic

    order, best = [], aic([])
    while True:
        value, winner = min((aic([*order, j]), j) for j in range(X.shape[1]) if j not in order)
        if value >= best:
            return order
        order, best = [*order, winner], value


if __name__ == "__main__":
    threadpool_limits(1)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 100))
    y = (rng.logistic(size=5000) < 0.3 * X[:, :5].sum(axis=1)).astype(float)
    SelectiveStepwiseClassifier().fit(X[:200, :8], y[:200]).test()
    loop, order = cpu_seconds(forward_loop, X, y)
    rows = [("statsmodels loop", len(order), duration(loop), "")]
    for target in ("selected", "full"):
        fit, model = cpu_seconds(SelectiveStepwiseClassifier(target=target).fit, X, y, repeats=3)
        assert model.selected_.tolist() == order
        test, _ = cpu_seconds(model.test, repeats=3)
        rows.append((f"target={target!r}", len(order), duration(fit), duration(test)))
    print_table(["", "Selected", "fit", "test"], rows)

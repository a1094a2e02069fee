"""Reproduce the paper's experiments on stepwise selection: size, power and probes.

It prints Markdown tables, redraws a picture in docs/, and fails if one of its checks does.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import paper
from measure import print_table, regression_data
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveStepwiseRegressor

N_TRIALS, N_SUBSAMPLES = 1000, 250
SETTINGS = [*((n, 0.0) for n in (100, 200, 300, 400)), *((200, d) for d in (0.1, 0.2, 0.3, 0.4))]


def random_hypothesis(model, test, rng):
    """Return one selected feature, or a subset of them whose size is uniform."""
    shuffled = rng.permutation(model.selected_).tolist()
    return [shuffled[0] if test == "z" else shuffled[: rng.integers(1, len(shuffled) + 1)]]


def run_methods(models, test, methods, seed):
    """Return one row of results for each method, on the same hypotheses."""
    rng, rows = np.random.default_rng(seed), []
    trials = [(model, random_hypothesis(model, test, rng)) for model in models]
    for method, options in methods.items():
        results = (model.test(features=features, **options) for model, features in trials)
        found = [(one.pvalue[0], one.naive_pvalue[0], one.n_iter[0]) for one in results]
        pvalues, naive, probes = np.transpose(found)
        rows.append(paper.summarise(method, options, pvalues, probes))
    return [paper.summarise("naive", {}, naive), *rows]


def synthetic(test):
    rows = []
    for index, (n, delta) in enumerate(SETTINGS):
        models = [
            SelectiveStepwiseRegressor(5, sigma=1.0, fit_intercept=False).fit(
                *regression_data(n, 10, 5, delta, seed=[index, trial])
            )
            for trial in range(N_TRIALS)
        ]
        found = run_methods(models, test, paper.methods(), seed=index)
        rows += [{"size": n, "delta": delta, **row} for row in found]
    return pd.DataFrame(rows)


def agrees_with_paper(ours, theirs):
    """Compare every rate at 5% by a two-sample test, allowing for how many there are."""
    both = ours.merge(theirs, on=["size", "delta", "method"], suffixes=("", " paper"))
    rate, other = both["rate 0.05"], both["rate 0.05 paper"]
    pooled = (rate + other) / 2
    errors = (abs(rate - other) / np.sqrt(2 * pooled * (1 - pooled) / N_TRIALS)).fillna(0)
    print(f"\nThe largest difference from the paper is {errors.max():.1f} standard errors.")
    # The searching methods all give nearly one rate, so a setting holds three comparisons.
    return errors.max() < norm.isf(paper.FALSE_ALARM / (2 * 3 * len(SETTINGS)))


def concrete():
    path = paper.SHARED / "data" / "concrete.csv"
    if not path.exists():
        print(f"\nThe experiment on real data is skipped: {path} is absent.")
        return
    data, rng = pd.read_csv(path).to_numpy(), np.random.default_rng(0)
    sigma = SelectiveStepwiseRegressor(3).fit(data[:, :-1], data[:, -1]).sigma_
    samples = (rng.permutation(data)[:400] for _ in range(N_SUBSAMPLES))
    models = [SelectiveStepwiseRegressor(3, sigma=sigma).fit(s[:, :-1], s[:, -1]) for s in samples]
    methods = paper.methods(compared=["precision=0.001", "alpha=0.05"])
    z_test, chi_test = (run_methods(models, test, methods, seed=0)[1:] for test in ("z", "chi"))
    rows = zip(z_test, chi_test, strict=True)
    print_table(
        ["Concrete", "z probes", "χ probes"],
        ([z["method"], f"{z['probes']:.2f}", f"{chi['probes']:.2f}"] for z, chi in rows),
    )


def main():
    sources, verdicts = {}, []
    for test, name in (("z", "z"), ("chi", "χ")):
        ours, theirs = synthetic(test), paper.read_paper(f"stepwise {test}")
        print(f"\n## The {name}-test")
        paper.print_results(ours)
        checks = list(paper.common_checks(ours))
        if theirs is not None:
            checks.append(("The rates agree with the paper's", agrees_with_paper(ours, theirs)))
        verdicts += [(f"{name}-test: {claim}", ok) for claim, ok in checks]
        sources |= {f"{name}, sklearn_si": ours, f"{name}, the paper": theirs}
    concrete()
    paper.draw(sources, "n", paper.IMAGES / "stepwise-paper.png")
    return paper.report(verdicts)


if __name__ == "__main__":
    # Of thousands of Gaussian data sets, a few fail a check of the noise by chance.
    warnings.filterwarnings("ignore", "The noise")
    with threadpool_limits(1):
        sys.exit(main())

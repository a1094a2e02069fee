"""Measure the randomised route: its size and coverage, and its power beside the exact route's.

It needs PyTorch, takes about five minutes on one core, and fails if one of its checks does.
"""

import sys
import warnings

import numpy as np
from measure import print_table
from paper import FALSE_ALARM, report
from saliency_network import GradCam, smooth_network, testable_images, train
from scipy import stats
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveSaliencyTest

SIDE, TRIALS = 16, 1000
RANDOMIZED = {"randomization": 0.25, "random_state": 0}


def plausible(hits, rate):
    return stats.binomtest(int(hits.sum()), len(hits), rate).pvalue > FALSE_ALARM


def null_results(explain, rng):
    """Yield each way to use the test, with its p-values and naive p-values on pure noise."""
    shape = (TRIALS, 1, SIDE, SIDE)
    disc = np.hypot(*np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2) < SIDE / 2
    saliency = SelectiveSaliencyTest(explain, **RANDOMIZED)
    for name, arguments in [
        ("other pixels", {}),
        ("reference", {"reference": rng.normal(size=shape)}),
        ("mask", {"mask": disc}),
    ]:
        result = saliency.fit(rng.normal(size=shape), **arguments).test(precision=1e-3)
        yield name, result.pvalue, result.naive_pvalue
    # Each trial needs a background of its own.
    saliency.set_params(sigma=None)
    results = [
        saliency.fit(image, background=rng.normal(size=(4, 4))).test(precision=1e-3)
        for image in rng.normal(size=shape)
    ]
    yield "σ from 16 pixels", *np.array([[*one.pvalue, *one.naive_pvalue] for one in results]).T


def size(explain, verdicts):
    for name, pvalues, naive in null_results(explain, np.random.default_rng(1)):
        tested = ~np.isnan(pvalues)
        pvalues, naive = pvalues[tested], naive[tested]
        uniformity = stats.kstest(pvalues, "uniform").pvalue
        holds = plausible(pvalues < 0.05, 0.05) and uniformity > FALSE_ALARM
        verdicts.append((f"Null p-values are uniform: {name}", holds))
        verdicts.append((f"Naive ones are not: {name}", not plausible(naive < 0.05, 0.05)))
        rates = (f"{np.mean(p < 0.05):.3f}" for p in (pvalues, naive))
        yield name, len(pvalues), *rates, f"{uniformity:.2f}"


def coverage(explain, verdicts, trials=500):
    signal = np.zeros((SIDE, SIDE))
    signal[4:9, 6:11] = 1.5
    images = signal + np.random.default_rng(2).normal(size=(trials, 1, SIDE, SIDE))
    saliency = SelectiveSaliencyTest(explain, **RANDOMIZED).fit(images)
    result = saliency.test(precision=1e-3)
    tested = ~np.isnan(result.pvalue)
    low, high = (end[tested] for end in result.confidence_interval(0.95))
    truth = [signal[region].mean() - signal[~region].mean() for region in saliency.region_[tested]]
    covers = (low < truth) & (truth < high)
    verdicts.append(("Intervals cover", plausible(covers, 0.95)))
    lengths = (high - low) / (2 * stats.norm.isf(0.025) * result.std_error[tested])
    yield len(covers), f"{covers.mean():.3f}", f"{np.median(lengths):.2f}"


def power(network, explain, trials=500):
    """Yield each route's rejections, where an image that has no region counts as a miss."""
    routes = {
        "exact": SelectiveSaliencyTest(network),
        "randomization=0.25": SelectiveSaliencyTest(network, **RANDOMIZED),
        "Grad-CAM on the GELU network, 0.25": SelectiveSaliencyTest(explain, **RANDOMIZED),
    }
    batches = [testable_images(network, SIDE, delta, trials)[:, None] for delta in range(5)]
    for name, saliency in routes.items():
        results = [saliency.fit(images).test(alpha=0.05) for images in batches]
        # Besides the search's, there is one call in fit and one to check that it repeats.
        costly = np.mean([result.n_iter + 2 > 15 for result in results])
        rates = (f"{result.reject.mean():.3f}" for result in results)
        yield name, *rates, f"{costly:.3f}" if saliency.randomization else ""


def main():
    warnings.filterwarnings("ignore", ".*untestable")
    explain, verdicts = GradCam(train(SIDE, smooth_network)), []
    headings = ["compared with", "tests", "rejected", "naive", "Kolmogorov-Smirnov p"]
    print_table(headings, size(explain, verdicts))
    print_table(["intervals", "covered", "median length / naive"], coverage(explain, verdicts))
    headings = ["route", *(f"Δ = {delta}" for delta in range(5)), "over 15 calls"]
    print_table(headings, power(train(SIDE), explain))
    return report(verdicts)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())

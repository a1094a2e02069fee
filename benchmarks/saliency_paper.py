"""Reproduce the paper's experiments on salient regions: size, power, probes and time.

It needs PyTorch, takes about 6 minutes on one core, prints Markdown tables, redraws a picture in
docs/, and fails if one of its checks does.
"""

import sys

import pandas as pd
import paper
from measure import cpu_seconds
from saliency_network import testable_images, train
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveSaliencyTest
from sklearn_si._compile import expect_long_run

# The image's side, the square's height Δ, and the number of trials.
SETTINGS = [(8, 0, 1000), (16, 0, 1000), (32, 0, 1000), (64, 0, 200)]
SETTINGS += [(16, delta, 1000) for delta in (1, 2, 3, 4)]


def run_methods(network, side, delta, trials):
    """Return one row of results for each method."""
    saliency = SelectiveSaliencyTest(network).fit(testable_images(network, side, delta, trials))
    saliency.test(features=[0])  # Keeps compiling out of the times.
    rows = []
    for method, options in paper.methods(compared=["precision=0.001", "alpha=0.05"]).items():
        seconds, result = cpu_seconds(saliency.test, **options)
        rows.append(paper.summarise(method, options, result.pvalue, result.n_iter, seconds))
    return [paper.summarise("naive", {}, result.naive_pvalue), *rows]


def main():
    expect_long_run()
    networks = {side: train(side) for side in {side for side, _, _ in SETTINGS}}
    results = pd.DataFrame(
        {"size": side, "delta": delta, **row}
        for side, delta, trials in SETTINGS
        for row in run_methods(networks[side], side, delta, trials)
    )
    paper.print_results(results)
    sources = {"sklearn_si": results, "The paper": paper.read_paper("saliency z")}
    paper.draw(sources, "side", paper.IMAGES / "saliency-paper.png")
    return paper.report(list(paper.common_checks(results, naive_fails_from=16)))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())

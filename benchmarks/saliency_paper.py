"""Reproduce the paper's experiments on salient regions: size, power, probes and time.

Run ``python benchmarks/saliency_paper.py``. It needs PyTorch, pandas and matplotlib, takes about
15 minutes on one core, prints Markdown tables, and fails if one of its checks does.
"""

import argparse
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from saliency_network import testable_images, train
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveSaliencyTest

ROOT = Path(__file__).resolve().parents[1]
PAPER = ROOT.parent / "shared" / "reference" / "paper_results.csv"
PICTURE = ROOT / "docs" / "images" / "saliency-paper.png"

# The image's side, the square's height Δ, and the share of --trials to run.
SETTINGS = [(8, 0, 1), (16, 0, 1), (32, 0, 1), (64, 0, 0.2), *((16, d, 1) for d in (1, 2, 3, 4))]
PAPER_STRATEGIES = {"nearest": "pi1", "densest": "pi2", "frontier": "pi3"}
CRITERIA = {"precision=0.001": {"precision": 1e-3}, "alpha=0.05": {"alpha": 0.05}}
METHODS = {
    "over-conditioned": {"method": "over-conditioned"},
    "exhaustive": {"method": "exhaustive"},
    "precision=0.01 auto": {"precision": 1e-2},
    "alpha=0.01 auto": {"alpha": 0.01},
    **{
        f"{name} {strategy}": {**criterion, "strategy": strategy}
        for name, criterion in CRITERIA.items()
        for strategy in ("auto", *PAPER_STRATEGIES)
    },
}
# The chance that one check of a rate fails on correct code.
FALSE_ALARM = 1e-3


def measure(network, side, delta, trials):
    """Return one row for each method."""
    saliency = SelectiveSaliencyTest(network).fit(testable_images(network, side, delta, trials))
    saliency.test(features=[0])  # Keeps compiling out of the times.

    def row(method, pvalues, probes, seconds, options):
        rates = {
            f"rate {level}": np.mean(pvalues < level)
            for level in (0.05, 0.01)
            if options.get("alpha", level) == level
        }
        costs = {"probes": probes, "ms": 1e3 * seconds / trials}
        return {"side": side, "delta": delta, "trials": trials, "method": method, **rates, **costs}

    rows = []
    for method, options in METHODS.items():
        start = time.process_time()
        result = saliency.test(**options)
        seconds = time.process_time() - start
        rows.append(row(method, result.pvalue, result.n_iter.mean(), seconds, options))
    return [row("naive", result.naive_pvalue, np.nan, np.nan, {}), *rows]


def by_setting(results, column):
    """Return one measure, with a row for each setting and a column for each method."""
    return results.pivot(index=["delta", "side"], columns="method", values=column)


def print_table(results, column, digits):
    table = by_setting(results, column)[["naive", *METHODS]].dropna(axis=1).T
    headings = [f"Δ = {delta}" if delta else f"null, {side}" for delta, side in table.columns]
    print(f"\n| {column} | {' | '.join(headings)} |\n|---|{'--:|' * len(headings)}")
    for method, values in table.iterrows():
        print(f"| {method} | {' | '.join(f'{value:.{digits}f}' for value in values)} |")


def checks(results):
    """Yield each claim, and whether the results bear it out."""
    null = results[results.delta == 0]
    valid, naive = null[null.method != "naive"], null[(null.method == "naive") & (null.side > 8)]
    for level in (0.05, 0.01):
        rate = f"rate {level}"
        limit = binom.isf(FALSE_ALARM, null.trials, level) / null.trials
        yield f"The size holds at {level}", not (valid[rate] > limit[valid.index]).any()
        yield f"Naive tests exceed {level} from side 16", (naive[rate] > limit[naive.index]).all()
    power = by_setting(results[results.delta > 0], "rate 0.05")
    others = power.drop(columns=["naive", "over-conditioned"])
    yield (
        "Over-conditioning has least power",
        (power["over-conditioned"] < others.min(axis=1)).all(),
    )
    for level in (0.05, 0.01):
        rates = by_setting(results, f"rate {level}")
        yield (
            f"alpha={level} decides as exhaustive",
            rates[f"alpha={level} auto"].equals(rates.exhaustive),
        )
    loss = power.exhaustive - power["precision=0.001 auto"]
    yield "precision=0.001 loses at most 0.01 in power", loss.between(0, 0.01).all()
    for cost in ("probes", "ms"):
        costs = by_setting(results, cost)
        yield f"Exhaustive costs most in {cost}", (costs.idxmax(axis=1) == "exhaustive").all()
    probes = by_setting(results, "probes")
    cheaper = probes["alpha=0.05 auto"] < probes["precision=0.001 auto"]
    yield "A decision needs fewer probes than precision=0.001", cheaper.all()
    for name in CRITERIA:
        best = probes[[f"{name} {strategy}" for strategy in PAPER_STRATEGIES]].min(axis=1)
        yield f"auto needs the fewest probes at {name}", (probes[f"{name} auto"] <= best).all()


def read_paper():
    """Return the paper's results under our names, or None where they are absent."""
    if not PAPER.exists():
        print(f"\nThe paper's own results are left out of the picture: {PAPER} is absent.")
        return None
    paper = pd.read_csv(PAPER).query("test == 'saliency z'")
    for ours, theirs in PAPER_STRATEGIES.items():
        paper = paper.assign(method=paper.method.str.replace(theirs, ours))
    names = {"size": "side", "rejection_rate": "rate 0.05", "mean_probes": "probes"}
    return paper.rename(columns=names)


def draw(results, picture):
    sources = {"sklearn_si": results, "The paper": read_paper()}
    sources = {name: frame for name, frame in sources.items() if frame is not None}
    rated = ["naive", "over-conditioned", "exhaustive", "alpha=0.05 frontier"]
    searched = ["exhaustive", *(f"alpha=0.05 {name}" for name in (*PAPER_STRATEGIES, "auto"))]
    styles = {
        name: (f"C{i}", "osD^v<x"[i]) for i, name in enumerate(dict.fromkeys(rated + searched))
    }
    panels = [
        ("type I error", "side", "rate 0.05", rated),
        ("power", "delta", "rate 0.05", rated[1:]),
        ("probes under the null", "side", "probes", searched),
        ("probes with a signal", "delta", "probes", searched),
    ]
    size = (13, 3.2 * len(sources) + 0.4)
    figure, grid = plt.subplots(len(sources), 4, figsize=size, squeeze=False, layout="constrained")
    lines = {}
    for row, (source, frame) in zip(grid, sources.items(), strict=True):
        for axes, (title, x, y, methods) in zip(row, panels, strict=True):
            shown = frame[(frame.delta == 0) == (x == "side")].sort_values(x)
            for method, points in shown[shown.method.isin(methods)].groupby("method"):
                colour, marker = styles[method]
                (lines[method],) = axes.plot(
                    range(4), points[y], color=colour, marker=marker, fillstyle="none"
                )
            axes.set_xticks(range(4), shown[x].unique().astype(int))
            axes.set(title=f"{source}: {title}", xlabel="side" if x == "side" else "Δ")
            if y == "probes":
                axes.set_yscale("log")
            else:
                axes.set_ylim(0, 1.03)
                axes.axhline(0.05, color="grey", linestyle=":")
    figure.legend([lines[name] for name in styles], styles, loc="outside lower center", ncols=7)
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="a fifth as many at side 64")
    parser.add_argument("--picture", type=Path, default=PICTURE)
    parser.add_argument("--csv", type=Path, help="where to save the results too")
    arguments = parser.parse_args()
    threadpool_limits(1)
    networks = {side: train(side) for side in {side for side, _, _ in SETTINGS}}
    rows = []
    for side, delta, share in SETTINGS:
        print(f"side {side}, Δ = {delta}", file=sys.stderr)
        rows += measure(networks[side], side, delta, max(round(share * arguments.trials), 1))
    results = pd.DataFrame(rows)
    if arguments.csv:
        results.to_csv(arguments.csv, index=False)
    for column, digits in [("rate 0.05", 3), ("rate 0.01", 3), ("probes", 1), ("ms", 1)]:
        print_table(results, column, digits)
    draw(results, arguments.picture)
    verdicts = dict(checks(results))
    print(
        "", *(f"{'ok    ' if ok else 'FAILED'} {claim}" for claim, ok in verdicts.items()), sep="\n"
    )
    return 0 if all(verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())

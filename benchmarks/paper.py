"""What the two reproductions of the paper share: its methods, tables, checks and picture.

Results are DataFrames with one row for each size, Δ and method.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator
from measure import print_table
from scipy.stats import binom, norm

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
IMAGES = ROOT / "docs" / "images"

PAPER_STRATEGIES = {"nearest": "pi1", "densest": "pi2", "frontier": "pi3"}
CRITERIA = {
    "precision=0.001": {"precision": 1e-3},
    "precision=0.01": {"precision": 1e-2},
    "alpha=0.05": {"alpha": 0.05},
    "alpha=0.01": {"alpha": 0.01},
}
# The chance that one check fails on correct code.
FALSE_ALARM = 1e-3


def methods(compared=tuple(CRITERIA)):
    """Return ``test``'s options by name, with every strategy for the ``compared`` criteria."""
    return {
        "over-conditioned": {"method": "over-conditioned"},
        "exhaustive": {"method": "exhaustive"},
        **{
            f"{name} {strategy}": {**criterion, "strategy": strategy}
            for name, criterion in CRITERIA.items()
            for strategy in ("auto", *(PAPER_STRATEGIES if name in compared else ()))
        },
    }


def summarise(method, options, pvalues, probes=np.nan, seconds=np.nan):
    """Return one method's rates and mean costs. A decision at one level says nothing of another."""
    levels = [level for level in (0.05, 0.01) if options.get("alpha", level) == level]
    rates = {f"rate {level}": np.mean(np.asarray(pvalues) < level) for level in levels}
    costs = {"probes": np.mean(probes), "ms": 1e3 * seconds / len(pvalues)}
    return {"method": method, "trials": len(pvalues), **rates, **costs, "counts": probes}


def by_setting(results, column):
    """Return one measure, with a row for each setting and a column for each method."""
    table = results.pivot(index=["delta", "size"], columns="method", values=column)
    return table[results.method.unique()]


def print_results(results):
    for column, digits in [("rate 0.05", 3), ("rate 0.01", 3), ("probes", 2), ("ms", 2)]:
        table = by_setting(results, column).dropna(axis=1).T
        if table.empty:
            continue
        headings = [f"Δ = {delta:g}" if delta else f"null, {size}" for delta, size in table.columns]
        rows = ([method, *(f"{x:.{digits}f}" for x in row)] for method, row in table.iterrows())
        print_table([column, *headings], rows)


def common_checks(results, naive_fails_from=0):
    """Yield each claim that the paper makes of both experiments, and whether it is borne out."""
    null = results[results.delta == 0]
    valid = null[null.method != "naive"]
    naive = null[(null.method == "naive") & (null["size"] >= naive_fails_from)]
    for level in (0.05, 0.01):
        rate = f"rate {level}"
        limit = binom.isf(FALSE_ALARM, null.trials, level) / null.trials
        yield f"The size holds at {level}", not (valid[rate] > limit[valid.index]).any()
        if level == 0.05:
            yield f"Naive tests exceed {level}", (naive[rate] > limit[naive.index]).all()
        rates = by_setting(results, rate)
        yield (
            f"alpha={level} decides as exhaustive",
            rates[f"alpha={level} auto"].equals(rates.exhaustive),
        )
    power = by_setting(results[results.delta > 0], "rate 0.05")
    others = power.drop(columns=["naive", "over-conditioned"])
    yield (
        "Over-conditioning has least power",
        (power["over-conditioned"] < others.min(axis=1)).all(),
    )
    loss = power.exhaustive - power["precision=0.001 auto"]
    yield "precision=0.001 loses at most 0.01 in power", loss.between(0, 0.01).all()
    probes = by_setting(results, "probes")
    yield "Exhaustive needs the most probes", (probes.idxmax(axis=1) == "exhaustive").all()
    cheaper = probes["alpha=0.05 auto"] < probes["precision=0.001 auto"]
    yield "A decision needs fewer probes than precision=0.001", cheaper.all()
    counts = by_setting(results, "counts")
    for name in CRITERIA:
        if f"{name} nearest" in counts:
            excesses = [
                np.subtract(ours, theirs)
                for strategy in PAPER_STRATEGIES
                for ours, theirs in counts[[f"{name} auto", f"{name} {strategy}"]].to_numpy()
            ]
            yield f"No strategy needs fewer probes than auto at {name}", none_positive(excesses)


def none_positive(differences):
    """Say whether every mean of paired differences is at most zero, within Monte Carlo error."""
    limit = norm.isf(FALSE_ALARM / len(differences))
    return all(one.mean() <= limit * one.std(ddof=1) / np.sqrt(len(one)) for one in differences)


def report(verdicts):
    """Print the checks, and return the exit status."""
    print("", *(f"{'ok    ' if ok else 'FAILED'} {claim}" for claim, ok in verdicts), sep="\n")
    return 0 if all(ok for _, ok in verdicts) else 1


def read_paper(test):
    """Return the paper's results for one test under our names, or None where they are absent."""
    path = SHARED / "reference" / "paper_results.csv"
    if not path.exists():
        print(f"\nThe comparison with the paper's own results is skipped: {path} is absent.")
        return None
    paper = pd.read_csv(path)
    paper = paper[paper.test == test]
    for ours, theirs in PAPER_STRATEGIES.items():
        paper = paper.assign(method=paper.method.str.replace(theirs, ours))
    return paper.rename(columns={"rejection_rate": "rate 0.05", "mean_probes": "probes"})


def draw(sources, size_label, picture):
    """Draw one row of panels for each named set of results."""
    sources = {name: frame for name, frame in sources.items() if frame is not None}
    rated = ["naive", "over-conditioned", "exhaustive", "alpha=0.05 frontier"]
    searched = ["exhaustive", *(f"alpha=0.05 {name}" for name in (*PAPER_STRATEGIES, "auto"))]
    styles = {
        name: (f"C{i}", "osD^v<x"[i]) for i, name in enumerate(dict.fromkeys(rated + searched))
    }
    panels = [
        ("type I error", "size", "rate 0.05", rated),
        ("power", "delta", "rate 0.05", rated[1:]),
        ("probes, null", "size", "probes", searched),
        ("probes, signal", "delta", "probes", searched),
    ]
    size = (13, 2.8 * len(sources) + 0.4)
    figure, grid = plt.subplots(
        len(sources), 4, figsize=size, squeeze=False, sharey="col", layout="constrained"
    )
    lines = {}
    for row, (source, frame) in zip(grid, sources.items(), strict=True):
        for axes, (title, x, y, shown_methods) in zip(row, panels, strict=True):
            shown = frame[(frame.delta == 0) == (x == "size")].sort_values(x)
            for method, points in shown[shown.method.isin(shown_methods)].groupby("method"):
                colour, marker = styles[method]
                (lines[method],) = axes.plot(
                    range(4), points[y], color=colour, marker=marker, fillstyle="none"
                )
            axes.set_xticks(range(4), [f"{value:g}" for value in shown[x].unique()])
            axes.set(title=f"{source}: {title}", xlabel=size_label if x == "size" else "Δ")
            if y == "probes":
                axes.set_yscale("log")
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axes.yaxis.set_major_formatter("{x:g}")
                axes.minorticks_off()
            else:
                axes.axhline(0.05, color="grey", linestyle=":")
    figure.legend([lines[name] for name in styles], styles, loc="outside lower center", ncols=7)
    figure.savefig(picture, dpi=80)

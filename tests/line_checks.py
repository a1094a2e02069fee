"""Compare a result with references, and with refits of the real estimator along the test line."""

import numpy as np
from numpy.testing import assert_allclose


def cut(intervals, low, high):
    clipped = np.clip(intervals, low, high)
    return clipped[clipped[:, 0] < clipped[:, 1]]


def contains(intervals, z):
    return bool(((intervals[:, 0] <= z) & (z <= intervals[:, 1])).any())


def assert_matches_reference(model, case, rtol, units=None):
    """Check every row of a case from stepwise.json or models.json.

    The references give estimates in X's own units; ``units`` holds the model's, by name.
    """
    rows = case["rows"]
    features = [row["feature"] if case.get("joint") else row["feature"][0] for row in rows]
    result = model.test(features=features)
    swept = model.test(features=features, method="exhaustive")
    equal_tailed = model.test(features=features, alternative="equal-tailed")
    interval = result.confidence_interval()
    for i, row in enumerate(rows):
        unit = 1.0 if units is None else units[row["feature"][0]]
        assert_allclose(result.estimate[i] / unit, row["estimate"] or np.nan, rtol=1e-8)
        assert_allclose(result.statistic[i], row["statistic"], rtol=1e-8)
        (window,) = cut(swept.searched[i], *row["window"])
        expected = cut(row["truncation"], *window)
        assert_allclose(cut(swept.truncation[i], *window), expected, rtol=rtol)
        assert_allclose([result.pvalue[i], swept.pvalue[i]], row["pvalue"], rtol=rtol)
        if "pvalue_equal_tailed" in row:
            assert_allclose(equal_tailed.pvalue[i], row["pvalue_equal_tailed"], rtol=rtol)
        if "confidence_interval_95" in row:
            ends = [interval.low[i], interval.high[i]]
            assert_allclose(ends, row["confidence_interval_95"], rtol=rtol)


def line_direction(tested, others, y, sigma, *, joint, weights=None, intercept=True):
    """Return b and t for the line y + (z − t) b, from least squares alone."""
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    others = np.column_stack([others, np.full(len(y), float(intercept))]) * root[:, None]
    tested = tested * root[:, None]
    own = tested - others @ np.linalg.lstsq(others, tested, rcond=1e-10)[0]
    direction = own @ np.linalg.lstsq(own, y * root, rcond=1e-10)[0] if joint else own[:, 0]
    direction = direction / np.linalg.norm(direction)
    return sigma * direction / root, direction @ (y * root) / sigma


def assert_refits_agree(
    result, row, y, line, select, n_grid=25, reach=7.0, margin=1e-5, seen=None, weights=None
):
    """Check that ``select`` repeats its choice exactly where z lies in the row's truncation set.

    It is tried on a grid, and just to either side of each end of the set. Under randomisation the
    line runs through the response ``seen`` by the selection.
    """
    direction, t = line
    assert_allclose(result.statistic[row], t, rtol=1e-7)
    if seen is not None:
        weighted = direction if weights is None else direction * weights
        y, t = seen, t + weighted @ (seen - y) / (weighted @ direction)
    truncation, searched = result.truncation[row], result.searched[row]
    reach += abs(t)
    ends = truncation[np.abs(truncation) < reach]
    grid = np.concatenate(
        [np.linspace(-reach, reach, n_grid) + 0.0123, ends - margin, ends + margin]
    )
    points = [z for z in grid if contains(searched, z)]
    assert len(points) > n_grid // 4
    observed = select(y)
    for z in points:
        same = select(y + (z - t) * direction) == observed
        assert same == contains(truncation, z), f"row {row} at z = {z}: {truncation}"

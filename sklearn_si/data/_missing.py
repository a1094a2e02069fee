"""One error for all of X's missing values, with remedies that suit them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sklearn_si._typing import Mask

_MOST_NAMED = 300
_COMPLETE_ROWS = {
    "pandas": "X.notna().all(axis=1)",
    "polars": "X.fill_nan(None).select(pl.all_horizontal(pl.all().is_not_null())).to_series()",
    None: "~np.isnan(X).any(axis=1)",
}
# SimpleImputer takes text only with several options, and not every dtype in every version.
_FILLING = {
    "pandas": "X.fillna(X.mode().iloc[0])",
    "polars": "X.fill_nan(None).select(pl.all().fill_null(pl.all().drop_nulls().mode().min()))",
    None: "SimpleImputer()",
}


def missing_values_error(
    missing: Mask, names: Sequence[str], library: str | None, text: Mask | None = None
) -> ValueError:
    """Return the error for the cells that are ``missing``. ``text`` marks the columns of labels."""
    n_rows, counts = len(missing), missing.sum(axis=0)
    columns = np.flatnonzero(counts)
    listed = [f"{names[j]!r} ({_rows(counts[j])})" for j in columns[:_MOST_NAMED]]
    if len(columns) > _MOST_NAMED:
        listed.append(f"and {len(columns) - _MOST_NAMED} more")
    subject, verb = ("Column", "has") if len(columns) == 1 else ("Columns", "have")
    sentences = [f"{subject} {', '.join(listed)} of X {verb} missing values (NaN)."]
    n_blank = int(missing.all(axis=1).sum()) * (len(names) > 1)
    if 2 * sum(name.startswith("Unnamed: ") for name in names) > len(names):
        sentences.append("If the file has a title above its header, give read_csv skiprows.")
    elif n_blank:
        sentences.append(f"All cells are empty in {_rows(n_blank)}, as in a spacer or a footer.")
    elif len(columns) > 1 and n_rows > 4 and not missing[1:-1].any():
        sentences.append("They are in the first or last row, which may hold units or totals.")

    hollow = 2 * (counts - n_blank) > n_rows - n_blank
    if hollow.any():
        dropped = [names[j] for j in np.flatnonzero(hollow)[:_MOST_NAMED]]
        sentences.append(f"Drop the columns {dropped}, which are mostly or wholly empty.")
    n_complete = int(np.sum(~missing[:, ~hollow].any(axis=1)))
    if n_complete < n_rows:
        mixed = text is not None and text.any()
        remedy = f"fill the gaps with {_FILLING[library if mixed else None]}"
        if n_complete > 2:
            remedy = (
                f"keep the {n_complete} complete rows of X and y, which are "
                f"{_COMPLETE_ROWS[library]}, or {remedy}"
            )
        sentences.append(f"{'Then' if hollow.any() else 'To go on,'} {remedy}.")
    if library == "pandas" and text is not None and text[columns].any():
        sentences.append("If 'NA' or 'None' is a level, give read_csv keep_default_na=False.")
    return ValueError(" ".join(sentences))


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count} rows"


def is_missing(label: Any) -> bool:
    """Say whether a label is None, NaN or pandas' NA."""
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA is neither true nor false.
        return True

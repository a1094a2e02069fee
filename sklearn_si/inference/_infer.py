"""Run the searches for a list of hypotheses, and assemble their result."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_si._parallel import map_tasks
from sklearn_si.inference._intervals import as_array, complement
from sklearn_si.inference._line import Hypothesis, Setting
from sklearn_si.inference._options import Options
from sklearn_si.inference._pvalues import BoundedPValue, bound_pvalue
from sklearn_si.inference._result import SelectiveInferenceResult
from sklearn_si.inference._table import abridged


def infer(
    hypotheses: Sequence[Hypothesis], setting: Setting, options: Options
) -> SelectiveInferenceResult:
    """Search every hypothesis's line, warn of what cannot be vouched for, and return the result."""
    pvalues = map_tasks(
        partial(bound_pvalue, options=options),
        hypotheses,
        n_jobs=options.n_jobs,
        verbose=options.verbose,
        label="p-values",
    )
    rows = tuple(zip(hypotheses, pvalues, strict=True))
    notes = list(setting.notes)
    for message, category in _cautions(rows, options):
        warnings.warn(message, category, stacklevel=3)
        notes.append(message)
    if any(row.law.joint for row in hypotheses):
        notes.append("Joint tests use the upper tail, and have no estimate or interval.")

    log_upper = np.array([pvalue.log_upper for pvalue in pvalues])
    upper = np.exp(log_upper)
    return SelectiveInferenceResult(
        features=np.array([row.name for row in hypotheses], dtype=object),
        estimate=np.array([row.estimate for row in hypotheses]),
        std_error=np.array([row.std_error for row in hypotheses]),
        statistic=np.array([row.statistic for row in hypotheses]),
        pvalue=upper,
        pvalue_lower=np.minimum(np.exp([pvalue.log_lower for pvalue in pvalues]), upper),
        pvalue_upper=upper,
        log_pvalue=log_upper,
        naive_pvalue=np.array(
            [row.law.naive_pvalue(row.statistic, options.alternative) for row in hypotheses]
        ),
        reject=None if options.alpha is None else upper < options.alpha,
        n_iter=np.array([pvalue.findings.n_iter for pvalue in pvalues], dtype=np.int64),
        converged=np.array([pvalue.converged for pvalue in pvalues], dtype=bool),
        truncation=tuple(as_array(pvalue.findings.truncation) for pvalue in pvalues),
        searched=tuple(
            as_array(complement(pvalue.findings.unsearched, row.law.lowest)) for row, pvalue in rows
        ),
        sigma=setting.sigma,
        exact=not setting.approximation,
        notes=tuple(notes),
        _rows=rows,
        _setting=setting,
        _options=options,
    )


def _cautions(
    rows: Sequence[tuple[Hypothesis, BoundedPValue]], options: Options
) -> list[tuple[str, type[Warning]]]:
    """Return one message for each cause that kept some rows from a tight p-value."""
    names: dict[tuple[str, type[Warning]], list[str]] = {}
    for hypothesis, pvalue in rows:
        if pvalue.converged:
            continue
        cause: tuple[str, type[Warning]]
        if hypothesis.line is None:
            cause = f"untestable, because {hypothesis.reason}", UserWarning
        elif pvalue.tied:
            cause = (
                "the selection rests on an exact tie, which Gaussian noise would not produce, "
                "so the p-value is only known to lie between 0 and 1",
                UserWarning,
            )
        else:
            cause = (
                f"the search reached max_iter={options.max_iter} before it converged. The bounds "
                "still hold; raise max_iter to tighten them",
                ConvergenceWarning,
            )
        names.setdefault(cause, []).append(hypothesis.name)
    return [(f"{abridged(found)}: {text}.", kind) for (text, kind), found in names.items()]

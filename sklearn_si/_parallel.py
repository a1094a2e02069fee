"""Run independent tasks through joblib, in order, with an optional progress bar."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_BAR_WIDTH = 30


def map_tasks(
    function: Callable[[Task], Answer],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    verbose: bool | str,
    label: str,
) -> list[Answer]:
    """Return ``[function(task) for task in tasks]``, on the active joblib backend."""
    answers: Iterable[Answer]
    if len(tasks) < 2 or effective_n_jobs(n_jobs) == 1:
        answers = map(function, tasks)
    else:
        # Memory-mapped arrays are read-only, for which numba would compile everything again.
        parallel = Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
        answers = parallel(delayed(function)(task) for task in tasks)
    if verbose == "auto" or not (verbose and tasks):
        return list(answers)
    done: list[Answer] = []
    try:
        _draw(label, 0, len(tasks))
        for answer in answers:
            done.append(answer)
            if 100 * len(done) // len(tasks) > 100 * (len(done) - 1) // len(tasks):
                _draw(label, len(done), len(tasks))
    finally:
        print(file=sys.stderr)
    return done


def _draw(label: str, done: int, total: int) -> None:
    bar = "#" * (_BAR_WIDTH * done // total)
    print(f"\r{label} [{bar:<{_BAR_WIDTH}}] {done}/{total}", end="", file=sys.stderr, flush=True)

"""Run the Python blocks of a Markdown page, for the tests and for the pictures."""

import doctest
import re
from collections.abc import Iterator
from pathlib import Path

_PART = re.compile(
    r"(?P<skip><!-- not run: [^\n]+ -->\s*)?^```(?P<language>\S*)\n(?P<code>.*?)^```$"
    r"|!\[[^\]]*\]\((?P<image>[^)]+)\)",
    re.MULTILINE | re.DOTALL,
)
_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_page(page: Path) -> Iterator[Path]:
    """Run a page's blocks in order, pausing at each picture to yield its path."""
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for part in _PART.finditer(text):
        if part["image"]:
            yield page.parent / part["image"]
        elif part["language"] in ("python", "pycon") and not part["skip"]:
            line = text.count("\n", 0, part.start("code"))
            if part["code"].startswith(">>>"):
                _run_session(part["code"], namespace, page, line)
            else:
                exec(compile("\n" * line + part["code"], str(page), "exec"), namespace)


def _run_session(code: str, namespace: dict, page: Path, line: int) -> None:
    session = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), line)
    # A doctest works on a copy of the names it is given, and later blocks need what it defines.
    session.globs = namespace
    report: list[str] = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=_FLAGS)
    if runner.run(session, out=report.append, clear_globs=False).failed:
        raise AssertionError("".join(report))

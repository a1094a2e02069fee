"""Lay out a result as text or HTML, and format what goes in it."""

import html
import math
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sklearn_si._typing import Floats, Mask

_TEXT_WIDTH = 92
_MOST_NAMES_SHOWN = 12
_BEFORE_THE_POINT = re.compile(r"[^\d]*\d*")
# Inline, so that the table reads well on a page with no styles. Colours are the page's own.
_CELL = "padding:0.2em 0.7em;"
_HEADING = _CELL + "border-bottom:1px solid;"
_NUMBER = _CELL + "text-align:right;white-space:pre;font-family:monospace,monospace"


@dataclass(frozen=True)
class Table:
    """Formatted cells by column, the first holding the rows' names, and sentences to go below."""

    columns: dict[str, list[str]]
    footer: list[str]

    def text(self) -> str:
        """Return aligned plain text."""
        padded = []
        for index, (heading, cells) in enumerate(self.columns.items()):
            shown = [_printable(cell) for cell in (heading, *cells)]
            width = max(map(len, shown))
            padded.append([cell.rjust(width) if index else cell.ljust(width) for cell in shown])
        heading, *rows = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
        rule = "-" * len(heading)
        footer = [textwrap.fill(line, _TEXT_WIDTH, subsequent_indent="  ") for line in self.footer]
        return "\n".join([heading, rule, *rows, *([rule] if rows else []), *footer])

    def html(self) -> str:
        """Return an HTML table in which all text is escaped."""
        heading = "".join(
            f'<th scope="col" style="{_HEADING}text-align:{"right" if index else "left"}">'
            f"{html.escape(name)}</th>"
            for index, name in enumerate(self.columns)
        )
        rows = "".join(
            f'<tr><th scope="row" style="{_CELL}text-align:left">{html.escape(name)}</th>'
            + "".join(f'<td style="{_NUMBER}">{html.escape(cell)}</td>' for cell in cells)
            + "</tr>"
            for name, *cells in zip(*self.columns.values(), strict=True)
        )
        footer = "<br>".join(map(html.escape, self.footer))
        # The classes keep MathJax from typesetting a name that holds dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            '<table style="border-collapse:collapse;border-bottom:1px solid">'
            f"<thead><tr>{heading}</tr></thead><tbody>{rows}</tbody></table>"
            f"<p><small>{footer}</small></p></div>"
        )


def align_decimals(cells: Iterable[str]) -> list[str]:
    """Pad numbers to one width, with their decimal points in line. Empty cells stay empty."""
    parts = []
    for cell in cells:
        match = _BEFORE_THE_POINT.match(cell)
        assert match is not None
        parts.append((cell[: match.end()], cell[match.end() :]))
    left = max((len(whole) for whole, _ in parts), default=0)
    right = max((len(rest) for _, rest in parts), default=0)
    return [whole and whole.rjust(left) + rest.ljust(right) for whole, rest in parts]


def format_intervals(ends: Floats, marks: Mask) -> list[str]:
    """Return intervals with both ends' decimal points in line, and a star on each marked end."""
    lows, highs = (
        align_decimals(
            "" if math.isnan(end) else layout.format(format_number(end) + "*" * bool(marked))
            for end, marked in zip(ends[:, side], marks[:, side], strict=True)
        )
        for side, layout in enumerate(("[{},", "{}]"))
    )
    return [low and f"{low} {high}" for low, high in zip(lows, highs, strict=True)]


def format_number(value: float) -> str:
    """Return four significant digits, or all those of a whole part below 1e7; nothing for NaN."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e7 or value == 0 else f"{value:#.4g}"


def format_pvalue(log_pvalue: float) -> str:
    """Return a p-value from its log, so that one too small for a float is not shown as zero."""
    if math.isnan(log_pvalue):
        return ""
    if log_pvalue == -math.inf:
        return "<1e-300"
    if log_pvalue >= math.log(1e-3):
        return f"{math.exp(log_pvalue):.4f}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.1e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry):03d}"


def abridged(items: Iterable[Any]) -> str:
    """Return the first few items, for a message."""
    shown = [repr(item) for item in items]
    return ", ".join(shown[:_MOST_NAMES_SHOWN]) + (", …" if len(shown) > _MOST_NAMES_SHOWN else "")


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]

"""Lay out a result as text or HTML, and format what goes in it."""

import html
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

_TEXT_WIDTH = 92
_MOST_NAMES_SHOWN = 12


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
        heading = "".join(f'<th scope="col">{html.escape(name)}</th>' for name in self.columns)
        rows = "".join(
            f'<tr><th scope="row" style="text-align:left">{html.escape(name)}</th>'
            + "".join(f'<td style="text-align:right">{html.escape(cell)}</td>' for cell in cells)
            + "</tr>"
            for name, *cells in zip(*self.columns.values(), strict=True)
        )
        footer = "<br>".join(map(html.escape, self.footer))
        # The classes keep MathJax from typesetting a name that holds dollar signs.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead><tr>{heading}</tr></thead><tbody>{rows}</tbody></table>"
            f"<p><small>{footer}</small></p></div>"
        )


def format_number(value: float) -> str:
    """Return four significant digits, or nothing for NaN."""
    return "" if math.isnan(value) else f"{value:.4g}"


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

"""Names, titles and legends, kept whole and inside the figure."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from sklearn_si.plotting._style import PLAIN_TEXT

_LINE, _MOST_LINES = 36, 2


def row_labels(names: Sequence[str]) -> list[str]:
    """Return names on two lines at most. Those that would look alike start where they differ."""
    labels = {name: _folded(name, _LINE, _MOST_LINES) for name in names}
    alike = defaultdict(list)
    for name, label in labels.items():
        alike[label].append(name)
    for group in alike.values():
        same = takewhile(lambda letters: len(set(letters)) == 1, zip(*group, strict=False))
        if len(group) > 1 and (start := len(list(same)) - 8) > 1:
            rests = row_labels(["…" + name[start:] for name in group])
            labels.update(zip(group, rests, strict=True))
    return [labels[name] for name in names]


def set_title(ax: Any, name: str, figures: Sequence[str] = ()) -> None:
    """Show a name and its figures above the axes, on as many lines as their width needs."""
    width = _characters(ax, "medium")
    lines = [_folded(name, width, _MOST_LINES), ", ".join(figures)]
    together = ": ".join(filter(None, lines))
    if len(lines[1]) > width:
        lines[1:] = figures
    title = together if len(together) <= width else "\n".join(filter(None, lines))
    ax.set_title(title, fontsize="medium", **PLAIN_TEXT)


def legend_below(ax: Any, handles: Sequence[Any] | None = None, columns: int = 2) -> None:
    """Put the legend under the axis label, where it hides nothing, with each entry once.

    Call it last: it also makes room for the other labels.
    """
    from matplotlib import rcParams
    from matplotlib.transforms import offset_copy

    if handles is None:
        handles, _ = ax.get_legend_handles_labels()
    if ax.get_legend() is not None:
        ax.get_legend().remove()
    _widen_margins(ax)
    width = _characters(ax, "small")
    entries = {handle.get_label(): handle for handle in handles}
    labels = [_folded(label, width - 6, _MOST_LINES) for label in entries]
    widths = sorted((len(label) + 6 for label in labels), reverse=True)
    while columns > 1 and sum(widths[:columns]) > 1.25 * width:
        columns -= 1
    columns = math.ceil(len(labels) / math.ceil(len(labels) / columns)) if labels else 1
    drop = 11 + _points(rcParams["xtick.labelsize"]) + 1.1 * ax.xaxis.label.get_fontsize()
    legend = ax.legend(
        list(entries.values()),
        [""] * len(entries),
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure.figure, y=-drop, units="points"),
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1.2,
    )
    # Set afterwards, as a legend would drop a name that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **PLAIN_TEXT)
    _widen_margins(ax)


def _widen_margins(ax: Any) -> None:
    """Where a figure has no layout engine, make room for what its edges would cut off."""
    figure = ax.figure
    if figure is not figure.figure or ax.get_subplotspec() is None:
        return
    if figure.get_layout_engine() is not None:
        return
    box = ax.get_tightbbox().padded(ax.figure.dpi / 10).transformed(figure.transFigure.inverted())
    now = figure.subplotpars
    left, right = now.left - min(box.x0, 0), now.right - max(box.x1 - 1, 0)
    bottom, top = now.bottom - min(box.y0, 0), now.top - max(box.y1 - 1, 0)
    if right - left > 0.2 and top - bottom > 0.2:
        figure.subplots_adjust(left=left, right=right, bottom=bottom, top=top)


def _characters(ax: Any, size: str) -> int:
    """Return how many characters of a font size fit across the axes."""
    return max(24, int(ax.bbox.width / ax.figure.dpi * 72 / (0.58 * _points(size))))


def _points(size: Any) -> float:
    from matplotlib.font_manager import FontProperties

    return float(FontProperties(size=size).get_size_in_points())


def _folded(text: str, width: int, most: int) -> str:
    """Return text on a few lines. What does not fit goes from the middle: names differ at ends."""
    lines = _lines(text, width)
    if len(lines) > most:
        rest = text[len("".join(lines[: most - 1])) :]
        lines[most - 1 :] = [rest if len(rest) <= width + 4 else "…" + rest[-width:]]
    return "\n".join(line.strip() for line in lines)


def _lines(text: str, width: int) -> list[str]:
    """Break after spaces and underscores, or else anywhere."""
    lines = [""]
    for word in re.findall(rf"[^\s_]{{1,{width}}}[\s_]{{0,2}}|[\s_]", re.sub(r"\s", " ", text)):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return lines

"""Results as a notebook shows them: sentences, a table and a figure."""

import functools
from collections.abc import Iterable
from html import escape
from typing import Any

from emuopt import report
from emuopt.report import gallery
from emuopt.report.page import as_address
from emuopt.results.calibration import Calibration
from emuopt.results.display import Row, show
from emuopt.results.ranking import STATISTICS, Ranking

_MOST_ROWS = 30


def as_html(result: Any, sentences: Iterable[str] = (), maximize: bool = False) -> str:
    """Of anything with `rows` and a `history`."""
    rows, said = result.rows(), [*sentences]
    if isinstance(result, Calibration):
        rows, said = result.brief_rows(), said or result.findings
        plots = [functools.partial(report.plot_fit, series=one) for one in result.series.values()]
        pictures = list(map(gallery.picture, plots[:3]))
    elif isinstance(result, Ranking):
        shown = ["rank", *result.optima[0].inputs, "value", *STATISTICS, "risk", "design"]
        rows = [{name: row[name] for name in shown} for row in rows]
        pictures = [
            gallery.picture(lambda ax: report.plot_scores(ax, result), 1.3 + 0.26 * len(rows))
        ]
    elif hasattr(result, "pictures"):
        pictures = result.pictures()
    else:
        pictures = [gallery.progress(result.history, maximize)] if result.history.best() else []
    said += [f"Warning: {warning}." for warning in getattr(result, "warnings", ())]
    images = (f'<img src="{as_address(svg)}" alt="A figure of the result">' for svg in pictures)
    return "".join([*(f"<p>{escape(text)}</p>" for text in said), _table(rows), *images])


def _table(rows: list[Row]) -> str:
    def line(cells: Iterable[Any], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(show(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(row.values(), "td") for row in rows[:_MOST_ROWS])
    return f"<table>{line(rows[0], 'th')}{body}</table>" if rows else ""

"""Writes results as one HTML file that needs no network. All text is escaped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from tankflex.errors import UserError

TEAL, GREY, ORANGE, BLUE, INK = "#0b7a75", "#8a94a0", "#d9622b", "#3867b5", "#1d2730"

_STYLE = """
body { margin: 0; background: #f4f6f7; color: #1d2730; font: 16px/1.5 system-ui, sans-serif; }
main { max-width: 62rem; margin: auto; padding: 2rem 1rem; }
h1 { margin: 0; font-size: 1.8rem; line-height: 1.2; }
h2 { margin: 0 0 .4rem; font-size: 1.05rem; }
p, li, small { color: #4c5966; overflow-wrap: anywhere; }
section { margin-top: 1rem; padding: 1rem 1.2rem; background: #fff; border: 1px solid #dfe4e8; border-radius: 10px;
  overflow-x: auto; }
.headlines { display: grid; grid-template-columns: repeat(auto-fit, minmax(13rem, 1fr)); gap: 0 1rem; }
.headlines b { display: block; color: #0b7a75; font-size: 2rem; line-height: 1.2; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .45rem .6rem; text-align: right; }
td { border-top: 1px solid #e8ecef; }
th:first-child, td:first-child { padding-left: 0; text-align: left; }
ul { margin: 0; padding-left: 1.2rem; }
"""
_TEMPLATE = go.layout.Template(
    layout={
        "colorway": [TEAL, GREY, ORANGE, BLUE],
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#4c5966"},
        "hovermode": "x unified",
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 55, "r": 10, "t": 56, "b": 35},  # the toolbar stands above the legend
        "xaxis": {"gridcolor": "#eef1f3", "automargin": True},
        "yaxis": {"gridcolor": "#eef1f3", "zerolinecolor": "#dfe4e8", "automargin": True},
    }
)


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    detail: str = ""


def write_page(
    path: Path,
    title: str,
    lead: str,
    *,
    headlines: Sequence[Headline] = (),
    figures: Sequence[tuple[str, go.Figure]] = (),
    table: Sequence[Sequence[str]] = (),
    facts: Mapping[str, str] | None = None,
    notes: Sequence[str] = (),
) -> None:
    """Each figure comes with its heading. The table's first row is its header."""
    body = [f"<h1>{escape(title)}</h1><p>{escape(lead)}</p>"]
    body.append(f'<div class="headlines">{"".join(map(_headline, headlines))}</div>')
    body += [f"<section><h2>{escape(heading)}</h2>{_plot(figure)}</section>" for heading, figure in figures]
    if table:
        rows = (_each("td" if index else "th", row) for index, row in enumerate(table))
        body.append(f"<section><table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table></section>")
    if facts:
        lines = [f"{label}: {value}" for label, value in facts.items()]
        body.append(f"<section><h2>For the record</h2><ul>{_each('li', lines)}</ul></section>")
    if notes:
        body.append(f"<section><h2>How to read this</h2><ul>{_each('li', notes)}</ul></section>")
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script></head>"
        f"<body><main>{''.join(body)}</main></body></html>"
    )
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}. Choose a place that you may write to.") from None


def _each(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _headline(headline: Headline) -> str:
    label, value, detail = map(escape, (headline.label, headline.value, headline.detail))
    return f"<section>{label}<b>{value}</b><small>{detail}</small></section>"


def _plot(figure: go.Figure) -> str:
    styled = go.Figure(figure).update_layout(template=_TEMPLATE, height=figure.layout.height or 360)
    config = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
    return str(styled.to_html(full_html=False, include_plotlyjs=False, config=config))

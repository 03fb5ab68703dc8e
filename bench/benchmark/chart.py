"""Draws requests per second as an SVG bar chart: a group of bars for each piece of work."""

from html import escape

from benchmark.results import REX, Outcome

WIDTH, MARGIN, BAR_LEFT, BAR_WIDTH = 760, 24, 140, 520
ROW, BAR_HEIGHT, GROUP_GAP = 22, 15, 18

# The chart brings its own background, so it is legible whichever scheme the page around it has.
STYLE = """
svg { --paper: #fff; --edge: #d1d9e0; --ink: #1f2328; --faint: #59636e;
      --ours: #d9591c; --peer: #a5afba }
@media (prefers-color-scheme: dark) {
  svg { --paper: #151b23; --edge: #3d444d; --ink: #f0f6fc; --faint: #9fa7b1;
        --ours: #f0883e; --peer: #5a6470 }
}
text { font: 13px system-ui, sans-serif; fill: var(--faint) }
text.title { font-size: 17px }
text.title, text.work, text.ours { font-weight: 600; fill: var(--ink) }
rect.paper { fill: var(--paper); stroke: var(--edge) }
rect.ours { fill: var(--ours) }
rect.peer { fill: var(--peer) }
"""


def draw(outcomes: list[Outcome], hardware: str) -> str:
    title = "Requests, messages or jobs per second"
    shapes = [
        _text(MARGIN, 36, "title", title),
        _text(MARGIN, 56, "note", f"Longer is better. Each group has its own scale. {hardware}."),
    ]
    y = 56
    for outcome in filter(_has_peers, outcomes):
        y += ROW + GROUP_GAP
        shapes.append(_text(MARGIN, y, "work", outcome.title))
        fastest = max(series.rate for series in outcome.series)
        for series in sorted(outcome.series, key=lambda series: -series.rate):
            y += ROW
            shapes += _bar(y, series.label, series.rate, fastest)
    height = y + MARGIN
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
            f'viewBox="0 0 {WIDTH} {height}" role="img">',
            f"<title>{title}: {REX} beside its peers</title>",
            f"<style>{STYLE}</style>",
            f'<rect class="paper" x=".5" y=".5" width="{WIDTH - 1}" height="{height - 1}" rx="8"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _has_peers(outcome: Outcome) -> bool:
    return any(not series.label.startswith(REX) for series in outcome.series)


def _bar(baseline: int, label: str, rate: float, fastest: float) -> list[str]:
    kind = "ours" if label == REX else "peer"
    width = max(1, round(BAR_WIDTH * rate / fastest))
    return [
        _text(MARGIN, baseline, kind, label),
        f'<rect class="{kind}" x="{BAR_LEFT}" y="{baseline - 12}" width="{width}" '
        f'height="{BAR_HEIGHT}" rx="2"/>',
        _text(BAR_LEFT + width + 8, baseline, kind, f"{rate:,.0f}"),
    ]


def _text(x: int, y: int, kind: str, text: str) -> str:
    return f'<text class="{kind}" x="{x}" y="{y}">{escape(text)}</text>'

"""Bars of ratios, as an SVG that reads on a light page and on a dark one."""

import math
from collections.abc import Mapping

LEFT, DOUBLING, ROW = 130, 90, 28


def ratios(title: str, bars: Mapping[str, float]) -> str:
    """The scale is logarithmic, and begins at a half."""

    def x(ratio: float) -> int:
        return round(LEFT + DOUBLING * math.log2(max(ratio, 0.5) * 2))

    width, bottom = max(x(max(bars.values())) + 60, 520), 36 + ROW * len(bars)
    parts = [f'<text x="0" y="16" font-weight="bold">{title}</text>']
    for row, (name, ratio) in enumerate(bars.items()):
        y = 32 + ROW * row
        parts += [
            f'<text x="{LEFT - 10}" y="{y + 15}" text-anchor="end">{name}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{x(ratio) - LEFT}" height="20" fill="#5b6ee1"/>',
            f'<text x="{x(ratio) + 6}" y="{y + 15}">{ratio:.1f}&#215;</text>',
        ]
    parts += [
        f'<path d="M{x(1)} 26V{bottom}" stroke="#808690" stroke-dasharray="4"/>',
        f'<text x="{x(1)}" y="{bottom + 16}" text-anchor="middle">equal</text>',
    ]
    size = f'width="{width}" height="{bottom + 24}"'
    font = 'font-family="sans-serif" font-size="14" fill="#808690"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>'
    return "\n".join([head, *parts, "</svg>\n"])

"""Builds a page that loads nothing and runs no script. Text is escaped unless it is `Html`."""

import base64
import html
import io
import math
from collections.abc import Iterable, Sequence

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from com_estimation import __version__

_DPI = 130
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; margin: 0 auto;
  max-width: 72rem; padding: 1rem 1.25rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: .25rem } h2 { font-size: 1.25rem; margin-top: 2.2rem }
h3 { font-size: 1rem; margin: 1.6rem 0 .3rem } a { color: #005a8e }
summary { cursor: pointer; font-size: 1.25rem; font-weight: 600 }
details { border-top: 1px solid #ccd3db; margin-top: 1.2rem; padding-top: .6rem }
.scroll { overflow-x: auto; margin: .7rem 0 }
img { max-width: 100%; display: block; margin: .6rem 0 }
table { border-collapse: collapse; font-size: 13.5px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .45rem; text-align: right; border-bottom: 1px solid #e3e7ec;
  overflow-wrap: normal }
td, tbody th { white-space: nowrap } thead th { vertical-align: bottom; border-color: #8793a1 }
th:first-child { text-align: left } tbody tr:hover { background: #f2f6fa }
.note, footer { color: #55606e; font-size: 13.5px } footer { margin-top: 3rem }
.warnings { background: #fff6e5; border-left: 4px solid #e69f00; padding: .5rem 1rem .5rem 2rem }
"""


class Html(str):
    """Markup that is safe as it stands."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(p if isinstance(p, Html) else html.escape(str(p)) for p in parts))


def tag(name: str, *content: object, **attributes: str) -> Html:
    """An element; `class_` stands for `class`."""
    pairs = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    return Html(f"<{name}{pairs}>" + ("" if name == "img" else f"{join(content)}</{name}>"))


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def alerts(texts: Iterable[object]) -> Html:
    items = [tag("li", text) for text in texts]
    return tag("ul", *items, class_="warnings") if items else Html()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """The first cell of each row names it."""
    head = tag("thead", tag("tr", *(tag("th", name, scope="col") for name in header)))
    body = [
        tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:]))
        for row in rows
    ]
    return tag("div", tag("table", head, tag("tbody", *body)), class_="scroll")


def picture(figure: Figure, description: str) -> Html:
    """A PNG of 128 colours, which is far smaller than these dense figures are as SVG."""
    figure.set_dpi(_DPI)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    image, png = Image.frombytes("RGBA", size, pixels).convert("RGB"), io.BytesIO()
    image.quantize(128, Image.Quantize.FASTOCTREE).save(png, "png", compress_level=4)
    data = base64.b64encode(png.getvalue()).decode()
    return tag("img", src=f"data:image/png;base64,{data}", alt=description)


def number(value: float | None, decimals: int = 1, factor: float = 1.0) -> str:
    if value is None or not math.isfinite(value):
        return "\u2013"
    return f"{round(value * factor, decimals) + 0.0:.{decimals}f}"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p, 3)


def page(title: str, *content: Html) -> str:
    """Characters that a file name had but UTF-8 has not become question marks."""
    footer = f"com_estimation {__version__}. metrics.json has every figure, in SI units."
    text = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,">{tag("title", title)}<style>{_STYLE}</style></head><body>'
        f"{tag('main', tag('h1', title), *content)}"
        f"{tag('footer', footer)}"
        "</body></html>\n"
    )
    return text.encode(errors="replace").decode()

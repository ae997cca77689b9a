"""The side panel: balance from above, the numbers, and the health of the sensors."""

from collections.abc import Iterable
from html import escape

import numpy as np

from com_estimation.core.samples import Array
from com_estimation.nodes.viewer.messages import Scene, Status
from com_estimation.recordings.results.plot import CAPTURE, COM, COP

POINTS = {"com": ("CoM", COM), "cop": ("CoP", COP), "capture_point": ("Capture point", CAPTURE)}
STALE = 3  # the level of diagnostic_msgs

_LEVELS = (("OK", "#007a5a"), ("Warning", "#a86400"), ("Error", "#c1121f"), ("Silent", "#55606e"))
_BOX = "padding:0 .75em .6em;font-size:13px;font-variant-numeric:tabular-nums"
_SPAN_MM = 1000  # of the view from above; a walker's capture point is 0.4 m ahead


def balance(scene: Scene | None, centre: Array) -> str:
    if scene is None:
        return f'<div id="balance" style="{_BOX}"><b>No data from the estimator.</b></div>'
    rows = []
    for name, (label, colour) in POINTS.items():
        point = getattr(scene, name)[: 3 if name == "com" else 2]
        label += " (modelled)" if name == "cop" and scene.cop_estimated else ""
        rows.append(
            (name, f'<span style="color:{colour}">\u25cf</span> {label}', _text(point, "m"))
        )
    rows.append(("speed", "CoM speed", _text(np.linalg.norm([scene.velocity], axis=1), "m/s")))
    rows.append(("margin", "Margin of stability", _text(np.array([scene.margin]), "m")))
    cells = "".join(
        f'<tr><td>{label}</td><td id="{name}" style="text-align:right">{text}</td></tr>'
        for name, label, text in rows
    )
    table = f'<table style="width:100%">{cells}</table>'
    return f'<div id="balance" style="{_BOX}">{_from_above(scene, centre)}{table}</div>'


def health(statuses: Iterable[Status]) -> str:
    """The worst first."""
    lines = []
    for status in sorted(statuses, key=lambda status: (-status.level, status.source)):
        word, colour = _LEVELS[min(status.level, STALE)]
        why = f"<br>{escape(status.message)}" if status.level else ""
        lines.append(
            f'<div><b style="color:{colour}">{word}</b> {escape(status.source)}{why}</div>'
        )
    body = "".join(lines) or "<div>No diagnostics.</div>"
    return f'<div id="health" style="{_BOX};overflow-wrap:anywhere"><b>Sensors</b>{body}</div>'


def _text(values: Array, unit: str) -> str:
    known = np.isfinite(values).all()
    return f"{'&ensp;'.join(f'{value:.3f}' for value in values)} {unit}" if known else "not valid"


def _from_above(scene: Scene, centre: Array) -> str:
    """x is up and y is left, as the subject sees their own feet."""

    def place(point: Array) -> Array:
        return -1000 * (point[1::-1] - centre[::-1])

    corners = " ".join("{:.0f},{:.0f}".format(*place(corner)) for corner in scene.polygon)
    fill = "#f9d5d3" if scene.margin < 0 else "#d5dde6"
    shapes = [f'<polygon points="{corners}" fill="{fill}" stroke="#55606e" stroke-width="4"/>']
    for (name, (_, colour)), radius in zip(POINTS.items(), (26, 19, 14), strict=True):
        x, y = place(getattr(scene, name))
        if np.isfinite([x, y]).all():
            shapes.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>')
    half = _SPAN_MM // 2
    ruler = f'<path d="M{20 - half} {half - 20}h100" stroke="#55606e" stroke-width="5"/>'
    words = f'<text x="{140 - half}" y="{half - 10}" font-size="42">10 cm; x up, y left</text>'
    return (
        f'<svg role="img" aria-label="Balance from above" style="background:#f5f7f9;width:100%" '
        f'viewBox="{-half} {-half} {_SPAN_MM} {_SPAN_MM}">{"".join(shapes)}{ruler}{words}</svg>'
    )

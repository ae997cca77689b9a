"""Sets the demo's live estimates beside the simulator's truth, as a table and as a picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from com_estimation.body.human import JOINTS, SIDES
from com_estimation.core.files import atomic
from com_estimation.core.samples import GRAVITY, Array
from com_estimation.simulation.motion import Motion
from com_estimation.simulation.sensors import START_NS

_SETTLE_S = 1.0
_LABELS = {
    "com": "CoM",
    "com_velocity": "CoM velocity",
    "cop": "CoP",
    "capture_point": "capture point",
}
_COLOURS = {"com": "#0072b2", "cop": "#d55e00", "capture_point": "#009e73"}
_TRUTH: dict[str, Any] = {"color": "black", "linewidth": 0.9, "dashes": (3, 3)}


class Posture(NamedTuple):
    stamp_ns: int
    positions: dict[str, Array]
    rotations: dict[str, Array]
    polygon: Array


@dataclass
class Outcome:
    motion: Motion
    stamps: Array
    estimates: dict[str, Array]  # (n, 3) each, NaN where not valid
    postures: list[Posture]

    @property
    def time(self) -> Array:
        return (self.stamps - START_NS) / 1e9

    def truth(self, name: str) -> Array:
        motion = self.motion
        capture = motion.com + motion.com_velocity * np.sqrt(motion.com[:, 2:] / GRAVITY)
        values = capture if name == "capture_point" else getattr(motion, name)
        return np.column_stack([np.interp(self.time, motion.time, axis) for axis in values.T])

    def table(self) -> str:
        lines = [f"{'RMS error (simulated)':<24}{'forward':>9}{'left':>7}{'up':>7}{'valid':>14}"]
        for name, label in _LABELS.items():
            error = (self.estimates[name] - self.truth(name))[self.time >= _SETTLE_S]
            valid = np.isfinite(error).all(axis=1)
            x, y, z = 1000 * np.sqrt((error[valid] ** 2).sum(axis=0) / (valid.sum() or np.nan))
            up = f"{z:7.1f}" if name.startswith("com") else " " * 7
            unit = "mm/s" if name == "com_velocity" else "mm"
            lines.append(f"  {label:<22}{x:9.1f}{y:7.1f}{up} {unit:<5}{100 * valid.mean():6.0f} %")
        return "\n".join(lines)

    def draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(12, 4.6), dpi=100, layout="constrained")
        layout: Any = [["side", "x", "top"], ["side", "z", "top"]]
        axes = figure.subplot_mosaic(layout, gridspec_kw={"width_ratios": [1.15, 2.1, 1]})
        self._side(axes["side"])
        self._top(axes["top"])
        for name in ("cop", "capture_point", "com"):
            style: Any = {"color": _COLOURS[name], "linewidth": 2.2 if name == "com" else 1.0}
            axes["x"].plot(self.time, self.estimates[name][:, 0], label=_LABELS[name], **style)
        axes["z"].plot(self.time, self.estimates["com"][:, 2], color=_COLOURS["com"], linewidth=2.2)
        for key, axis in (("x", 0), ("z", 2)):
            axes[key].plot(self.time, self.truth("com")[:, axis], label="true CoM", **_TRUTH)
        axes["x"].set(ylabel="forward (m)", title="Live estimates of a simulated subject")
        axes["z"].set(ylabel="up (m)", xlabel="time (s)")
        axes["z"].legend(*axes["x"].get_legend_handles_labels(), loc="lower left", frameon=False)
        for panel in axes.values():
            panel.spines[["top", "right"]].set_visible(False)
        with atomic(path) as scratch:
            figure.savefig(scratch)

    def _side(self, axes: Any) -> None:
        com = self.estimates["com"]
        rows = np.searchsorted(self.stamps, [p.stamp_ns for p in self.postures]).clip(
            0, len(com) - 1
        )
        heights = com[rows, 2]
        for k, alpha in ((np.nanargmax(heights), 0.3), (np.nanargmin(heights), 1.0)):
            _figure(axes, self.postures[k], alpha)
            for name, colour in _COLOURS.items():
                x, _, z = self.estimates[name][rows[k]]
                size = 12 if name == "com" else 6
                axes.plot(x, z, "o", color=colour, markersize=size, alpha=alpha, zorder=3)
        axes.plot(com[:, 0], com[:, 2], color=_COLOURS["com"], linewidth=1)
        axes.axhline(0, color="0.8", zorder=0)
        axes.set(xlabel="forward (m)", ylabel="up (m)", title="From the side")
        axes.set_aspect("equal", adjustable="datalim")

    def _top(self, axes: Any) -> None:
        corners = self.postures[len(self.postures) // 10].polygon
        axes.fill(corners[:, 1], corners[:, 0], facecolor="#fdf3dc", edgecolor="#e69f00")
        axes.text(0, corners[:, 0].max() + 0.01, "support polygon", ha="center", color="#8a6000")
        for name in ("cop", "capture_point", "com"):
            x, y, _ = self.estimates[name].T
            axes.plot(y, x, color=_COLOURS[name], linewidth=2.0 if name == "com" else 0.8)
        axes.set(xlabel="left (m)", ylabel="forward (m)", title="From above")
        axes.set_aspect("equal", adjustable="datalim")
        axes.invert_xaxis()


def _figure(axes: Any, posture: Posture, alpha: float) -> None:
    """A stick figure seen from the right."""
    at, turn = posture.positions, posture.rotations
    bones = [(at[parent], at[segment]) for segment, (_, parent) in JOINTS.items()]
    for side in SIDES:
        ankle, sole, forward = at[f"{side}_foot"], at[f"{side}_sole"], turn[f"{side}_sole"][:, 0]
        heel, toe = sole - 0.12 * forward, sole + 0.12 * forward
        bones += [(ankle, heel), (heel, toe), (toe, ankle)]
    grey = str(1 - 0.65 * alpha)
    for ends in bones:
        x, _, z = np.transpose(ends)
        axes.plot(x, z, color=grey, linewidth=3, solid_capstyle="round")
    x, _, z = at["head"] + 0.13 * turn["head"][:, 2]
    around = np.linspace(0, 2 * np.pi, 40)
    axes.plot(x + 0.09 * np.cos(around), z + 0.1 * np.sin(around), color=grey, linewidth=3)

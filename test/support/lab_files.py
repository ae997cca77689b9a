"""Writes small lab files from known motion, and reads physical quantities back."""

from itertools import zip_longest

import numpy as np
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import GRAVITY
from com_estimation.recordings.lab.read_options import ReadOptions
from com_estimation.recordings.open import open_files


def read(paths, **options):
    return open_files(paths, ReadOptions(**options))


def blocks(merged):
    return {block.stream.topic: block for block in merged.recording.blocks}


def only(merged):
    (block,) = merged.recording.blocks
    return block


def loads(merged):
    """(plates, samples, 6): each wrench in world axes, about the world's origin."""
    frames = {transform.child: transform for transform in merged.recording.transforms}
    result = []
    for block in merged.recording.blocks:
        if block.stream.kind == "wrench":
            frame = frames[block.frame]
            force, torque = block.values[:, :3], block.values[:, 3:]
            if frame.quaternion[3] != 1 or any(frame.position):  # keeps NaNs in their columns
                turn = Rotation.from_quat(frame.quaternion)
                force = turn.apply(force)
                torque = turn.apply(torque) + np.cross(frame.position, force)
            result.append(np.hstack([force, torque]))
    return np.array(result)


def cop(wrench):
    return wrench[..., [4, 3]] * (-1, 1) / wrench[..., 2:3]


def write_table(path, columns, separator=",", above=""):
    rows = np.column_stack(list(columns.values()))
    lines = [separator.join(columns), *(separator.join(f"{x:.16g}" for x in row) for row in rows)]
    path.write_text(above + "\n".join(lines) + "\n")
    return path


def named(pattern, values, axes="xyz"):
    return {pattern.format(axis): column for axis, column in zip(axes, values.T, strict=True)}


def rocking(time):
    """Orientation, angular velocity and specific force of a sensor that rocks about one axis."""
    axis, start = np.array([0.6, 0.8, 0.0]), Rotation.from_euler("xyz", (0.5, -0.9, 2.0))
    turn = start * Rotation.from_rotvec(np.outer(0.6 * np.sin(2 * time), axis))
    return turn, np.outer(1.2 * np.cos(2 * time), axis), turn.inv().apply((0, 0, GRAVITY))


def upright_markers(scale=1.0):
    """Plug-in Gait markers of a 1.75 m person who faces +x, with the ankles at x = 0."""
    left = {
        "ASI": (0.08, 0.12, 0.98),
        "PSI": (-0.09, 0.045, 1.0),
        "KNE": (0.01, 0.14, 0.5),
        "ANK": (0.0, 0.13, 0.07),
        "HEE": (-0.06, 0.09, 0.04),
        "TOE": (0.14, 0.09, 0.03),
        "SHO": (0.01, 0.19, 1.45),
    }
    points = {"C7": (-0.05, 0, 1.5), "CLAV": (0.07, 0, 1.43)}
    for name, (x, y, z) in left.items():
        points |= {f"L{name}": (x, y, z), f"R{name}": (x, -y, z)}
    return {name: scale * np.array(point) for name, point in points.items()}


def write_trc(path, time, points, unit="m"):
    """`points` are (n, 3) and z up; the file is y up, as OpenSim's are."""
    rate = 1 / (time[1] - time[0])
    lines = [
        "PathFileType\t4\t(X/Y/Z)\ttrial.trc",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits",
        f"{rate:.1f}\t{rate:.1f}\t{len(time)}\t{len(points)}\t{unit}",
        "Frame#\tTime\t" + "\t\t\t".join(points),
        "\t\t" + "\t".join(f"{a}{i + 1}" for i in range(len(points)) for a in "XYZ"),
        "",
    ]
    table = np.hstack([point[:, [0, 2, 1]] * (1, 1, -1) for point in points.values()])
    for frame, (t, row) in enumerate(zip(time, table, strict=True), 1):
        cells = ["" if np.isnan(x) else f"{x:.5f}" for x in row]
        lines.append("\t".join([str(frame), f"{t:.3f}", *cells]))
    path.write_text("\n".join(lines) + "\n")
    return path


def standing(time):
    """The ground reaction on a swaying 70 kg person, and its CoP; z is up."""
    swing = np.column_stack([np.sin(5 * time), 0.5 * np.sin(7 * time), 0 * time])
    return np.array([0, 0, 70 * GRAVITY]) - 8 * swing, np.array([0.05, 0.02, 0]) + 0.02 * swing


def y_up(vectors):
    return vectors[..., [0, 2, 1]] * (1, 1, -1)


def still_markers(count, scale=1.0):
    return {name: np.tile(point, (count, 1)) for name, point in upright_markers(scale).items()}


def write_rows(path, above, *columns, separator="\t"):
    """The lines `above`, then the columns; those that are shorter end in empty cells."""
    columns = [one for column in columns for one in np.column_stack([column]).T.tolist()]
    rows = (separator.join(map(str, row)) for row in zip_longest(*columns, fillvalue=""))
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*above, *rows, ""]))
    return path

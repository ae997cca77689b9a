"""Static transforms."""

import numpy as np

from com_estimation.core.angles import quaternion_matrix
from com_estimation.core.problems import WARNING, Problem
from com_estimation.core.samples import Array, Transform

MAX_FRAMES = 10_000


class Frames:
    """A leading slash is ignored, as tf2 does, and so is the rig's TF prefix."""

    def __init__(self, prefix: str) -> None:
        self._prefix = f"{prefix.strip('/')}/"
        self._contested: set[str] = set()
        self._to_parent: dict[str, Transform] = {}

    def plain(self, frame: str) -> str:
        return frame.lstrip("/").removeprefix(self._prefix)

    def add(self, transform: Transform) -> bool:
        """Store a transform. False if it is nothing new, or cannot be one."""
        child = self.plain(transform.child)
        numbers = np.array([*transform.position, *transform.quaternion])
        is_sound = np.isfinite(numbers).all() and np.linalg.norm(numbers[3:]) > 0.5
        is_full = len(self._to_parent) >= MAX_FRAMES and child not in self._to_parent
        if not is_sound or is_full or self._to_parent.get(child) == transform:
            return False
        if child in self._to_parent:
            self._contested.add(child)
        self._to_parent[child] = transform
        return True

    def chain(self, frame: str) -> dict[str, tuple[Array, Array]]:
        """The rotation and position of `frame` in itself and in each frame above it."""
        rotation, position, frame = np.eye(3), np.zeros(3), self.plain(frame)
        found = {}
        while frame not in found:
            found[frame] = rotation, position
            if step := self._to_parent.get(frame):
                turn = quaternion_matrix(step.quaternion)
                rotation, position = turn @ rotation, turn @ position + step.position
                frame = self.plain(step.parent)
        return found

    def problems(self) -> list[Problem]:
        text = "the frame {} is given two different poses; the later is used. Let one node send it."
        return [Problem("/tf_static", WARNING, text.format(k)) for k in sorted(self._contested)]

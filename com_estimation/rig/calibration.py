"""What `calibrate` found out about one subject and their sensors, and the file that holds it."""

import logging
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from com_estimation.core.errors import CalibrationError, OutputError, RigError
from com_estimation.core.files import write_text
from com_estimation.rig.declare import declared, parse, setting
from com_estimation.rig.documents import read_document
from com_estimation.rig.sensors import Triple
from com_estimation.rig.sesc import MODELS

FORMAT_VERSION = 1
_KIND = "com_estimation calibration"
_OTHER_BODY_M, _CHANGED_BODY_M = 0.02, 0.0005  # of `mean_reach`


@dataclass(frozen=True)
class CalibratedSubject:
    body: str = setting("", "Name of the body model.")
    mass_kg: float | None = setting(None, "A person's mass, without an exoskeleton.", "kg", low=0)
    model_kg: float | None = setting(None, "Mass of the whole body model.", "kg", low=0)
    weighed_kg: float | None = setting(None, "Mass that the force sensors read.", "kg", low=0)
    height_m: float | None = setting(None, "A person's stature.", "m", low=0)
    sex: str | None = setting(
        None, "Column of the anthropometric table.", choices=("female", "male", "unspecified")
    )
    mean_reach_m: float | None = setting(None, "Tells body models apart.", "m", low=0)


@dataclass(frozen=True)
class CalibratedSensors:
    imus: tuple[str, ...] = setting((), "Segments or links with an IMU.")
    wrenches: tuple[str, ...] = setting((), "Plates or foot sensors.")
    pose: str | None = setting(None, "The link whose pose was measured.")
    joints: tuple[str, ...] = setting((), "Joints with an encoder.")


@dataclass(frozen=True)
class Fit:
    identification: str = setting("movement", "The method.", choices=("movement", "postures"))
    recorded_s: float = setting(0.0, "Length of the recordings.", "s", low=0)
    used_s: float = setting(0.0, "How much of them was fitted.", "s", low=0)
    postures: int = setting(0, "Static postures found.", low=0)
    parameters: int = setting(0, "Components of the SESC vector.", low=0)
    rank: int = setting(0, "Combinations of them that the data shows.", low=0)
    uncalibrated_error_m: tuple[float, float] | None = setting(
        None, "The body model's own RMS error.", "m", low=0
    )


@dataclass(frozen=True)
class WithoutPose:
    held_out_error_m: tuple[float, float] | None = setting(None, "As above.", "m", low=0, high=10)
    predicted_error_m: float | None = setting(None, "As above.", "m", low=0, high=10)
    lever_corrections_m: dict[str, Triple] = setting(dict, "As above.", "m", low=-10, high=10)


@dataclass(frozen=True)
class Calibration:
    format_version: int = setting(FORMAT_VERSION, "Version of the calibration format.", low=1)
    subject: CalibratedSubject = setting(CalibratedSubject, "Who or what was calibrated.")
    sensors: CalibratedSensors = setting(CalibratedSensors, "The sensors it was made with.")
    held_out_error_m: tuple[float, float] | None = setting(
        None, "RMS error fore-aft and sideways on data that was not fitted.", "m", low=0, high=10
    )
    predicted_error_m: float | None = setting(
        None,
        "What the covariance expects in the worst of a range of postures.",
        "m",
        low=0,
        high=10,
    )
    fit: Fit | None = setting(None, "Directions beyond the rank keep the body model's values.")
    model: str = setting("full", "The whole body, or a published model.", choices=MODELS)
    plate_delay_s: float = setting(
        0.0, "How much later the plates stamp an event.", "s", low=-10, high=10
    )
    stance_m: tuple[float, float] | None = setting(
        None, "The point midway between the soles in odom, in the opening stance.", "m"
    )
    mounts: dict[str, tuple[float, float, float, float]] = setting(
        dict, "Orientation of each IMU in its segment, x y z w.", low=-1.001, high=1.001
    )
    encoder_offsets_rad: dict[str, float] = setting(
        dict, "What is added to each of an exoskeleton's encoders.", "rad", low=-1e4, high=1e4
    )
    encoder_lags_s: dict[str, float] = setting(
        dict, "How far each encoder lags its wearer.", "s", low=0, high=0.2
    )
    north_deg: float | None = setting(
        None, "Turns the world of the trunk's IMU into odom.", "deg", low=-360, high=360
    )
    share_north: bool = setting(
        True, "False if the other devices' headings are to come from the movement."
    )
    lever_corrections_m: dict[str, Triple] = setting(
        dict,
        "The SESC vector minus the body model's, by link, in the link's axes.",
        "m",
        low=-10,
        high=10,
    )
    sesc_vector_m: dict[str, Triple] = setting(
        dict, "The SESC vector itself. Only models a to d are computed from it.", "m"
    )
    without_pose: WithoutPose | None = setting(
        None, "What applies instead when there is no root pose, and the feet place the body."
    )
    moments: dict[str, tuple[float, ...]] = setting(dict, "Fitted dynamic parameters.")
    covariance_m2: tuple[tuple[float, ...], ...] = setting(
        (), "Covariance of the SESC vector: the lower triangle, a row a component.", "m^2"
    )

    @property
    def error_m(self) -> float | None:
        """The error to expect. The held-out one alone flatters a calibration that hardly moved."""
        if self.held_out_error_m is None:
            return None
        return max(*self.held_out_error_m, self.predicted_error_m or 0.0)

    def applied(self, has_pose: bool) -> "Calibration":
        """With the corrections and the error that hold with or without a root pose."""
        if has_pose or self.without_pose is None:
            return self
        return replace(self, without_pose=None, **vars(self.without_pose))

    def check(
        self,
        imus: tuple[str, ...],
        links: tuple[str, ...],
        body: Any = None,
        has_pose: bool | None = None,
    ) -> None:
        """Refuse sensors or a body other than those it was made with.

        Plates and the root pose may come and go. A calibration of mounts alone also serves
        some of its IMUs.
        """
        new = set(imus) - set(self.mounts)
        missing = set(self.mounts) - set(imus) if self.held_out_error_m or self.fit else set()
        if new or missing:
            faults = [f"it has no IMU on {_listed(new)}"] * bool(new)
            faults += [f"it needs the IMU on {_listed(missing)}"] * bool(missing)
            raise CalibrationError(
                f"the calibration was made with other sensors: {', and '.join(faults)}. "
                "Use the same sensors, or calibrate again with these."
            )
        if unknown := set(self.lever_corrections_m) - set(links):
            raise CalibrationError(
                f"the calibration is for another body, with {_listed(unknown)}. "
                "Use the URDF it was made with, or calibrate again."
            )
        if body is not None and self.lever_corrections_m:
            self._check_body(body)
        if has_pose and self.fit and self.sensors.pose is None:
            logging.getLogger(__name__).warning(
                "the calibration was made without a root pose, and is less accurate with one. "
                "Calibrate again with the pose."
            )

    def _check_body(self, body: Any) -> None:
        made = self.subject
        if made.mean_reach_m is None:
            return
        change = abs(mean_reach(body) - made.mean_reach_m)
        person = f"--height {made.height_m:g} --sex {made.sex}" if made.height_m else ""
        remedy = f"Use {person or 'the URDF it was made with'}, or calibrate again."
        if change > _OTHER_BODY_M:
            raise CalibrationError(f"the calibration is for another body ({made.body}). {remedy}")
        if change > _CHANGED_BODY_M:
            logging.getLogger(__name__).warning(
                "the body model has changed since the calibration. %s", remedy
            )


def mean_reach(body: Any) -> float:
    """Mass-weighted distance along a Body's tree from its root to each link's CoM, in m."""
    path: dict[str | None, float] = {None: 0.0}
    for link in body.links:
        path[link.name] = path[link.parent] + math.hypot(*link.origin)
    return float(sum(k.mass * (path[k.name] + math.hypot(*k.com)) for k in body.links) / body.mass)


def load_calibration(path: str | Path) -> Calibration:
    data = read_document(Path(path), CalibrationError, FORMAT_VERSION)
    if data.pop("kind", None) != _KIND or "format_version" not in data:
        raise CalibrationError(
            f"{path} is not a calibration: it must hold `kind: {_KIND}` and a `format_version`. "
            "Give the file that `com-estimation calibrate` wrote."
        )
    try:
        calibration = parse(Calibration, data)
        _check_whole(calibration)
    except RigError as error:
        raise CalibrationError(
            f"{path} is not a usable calibration: {error} Restore the file, or calibrate again."
        ) from error
    return calibration


def save_calibration(calibration: Calibration, path: str | Path) -> None:
    """Write commented YAML. An older calibration is replaced, and no other file."""
    check_replaceable(Path(path))
    text = f"kind: {_KIND}\n"
    for name, value in asdict(calibration).items():
        if value not in (None, (), {}):
            entry = {name: _plain(value, digits=4 if name == "covariance_m2" else 7)}
            style = None if isinstance(value, dict | tuple) else False
            text += f"\n# {declared(Calibration)[name][1].doc}\n"
            text += yaml.dump(entry, None, _Dumper, default_flow_style=style, sort_keys=False)
    write_text(Path(path), text)


def check_replaceable(path: Path) -> None:
    """Refuse a path that holds anything but a calibration."""
    try:
        if not path.exists() or (path.is_file() and path.stat().st_size == 0):
            return
        if path.is_file() and read_document(path, CalibrationError, 10**9).get("kind") == _KIND:
            return
    except (CalibrationError, OSError):
        pass
    raise OutputError(f"{path} exists and is not a calibration, so it stays. Choose another name.")


class _Dumper(yaml.SafeDumper):
    """Writes every mapping as lines."""

    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> Any:
        return super().represent_mapping(tag, mapping, flow_style=False)


def _plain(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {k: _plain(v, digits) for k, v in value.items() if v is not None}
    if isinstance(value, tuple | list):
        return [_plain(item, digits) for item in value]
    return float(f"{value:.{digits}g}") + 0.0 if isinstance(value, float) else value


def _check_whole(calibration: Calibration) -> None:
    """Catch a file that was cut short or edited into nonsense."""
    for name, mount in calibration.mounts.items():
        if abs(math.hypot(*mount) - 1) > 0.01:
            raise RigError(f"mounts.{name} is not a unit quaternion.")
    if lost := set(calibration.sensors.imus) - set(calibration.mounts):
        raise RigError(f"the mount of {_listed(lost)} is missing.")
    if not (calibration.mounts or calibration.lever_corrections_m or calibration.sesc_vector_m):
        raise RigError("it holds neither mounts nor a SESC vector.")
    if calibration.fit:
        size, rows = calibration.fit.parameters, calibration.covariance_m2
        levers = [calibration.sesc_vector_m]
        levers += [calibration.lever_corrections_m] * (calibration.model == "full")
        levers += [calibration.without_pose.lever_corrections_m] if calibration.without_pose else []
        if any(3 * len(part) != size for part in levers):
            raise RigError(f"the SESC vector must have {size} components.")
        if [len(row) for row in rows] != list(range(1, size + 1)):
            raise RigError(f"covariance_m2 must be a triangle of {size} rows.")


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))

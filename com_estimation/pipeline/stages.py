"""Which stages a method needs, in the order they run."""

from com_estimation.balance.stage import Balance
from com_estimation.core.errors import CalibrationError, SensorError
from com_estimation.estimators.links import LinkModel
from com_estimation.estimators.stage import Setup, Stage
from com_estimation.fusion import base
from com_estimation.fusion.centroid import Fusion, Observation
from com_estimation.fusion.contacts import Contacts
from com_estimation.fusion.heading import LaboratoryHeading
from com_estimation.fusion.height.floor import BarometricFloor, HeightAlone
from com_estimation.fusion.placement import Placement
from com_estimation.fusion.posture import Posture
from com_estimation.fusion.validity import Validity
from com_estimation.pipeline.survey import PLATE_METHODS


def stages_for(setup: Setup) -> list[Stage]:
    _require_sensors(setup)
    method, calibration = setup.rig.method, setup.calibration
    fuses = method in ("fused", "tcn")
    is_legged = base.has_floating_base(setup)
    stages: list[Stage] = []
    if setup.body:
        if setup.body.is_person and setup.imus and (setup.has_plates or setup.pose_link):
            stages.append(LaboratoryHeading(setup))
        stages += base.placing(setup) if is_legged else [Posture(setup)]
        if method.startswith("link"):
            stages.append(LinkModel(setup, int(method[-1])))
        elif calibration and calibration.model != "full":
            from com_estimation.estimators.sesc import ReducedModel

            stages.append(ReducedModel(setup))
    if setup.wrenches:
        stages.append(Contacts(setup))
        if setup.body and setup.has_plates and not setup.pose_link:
            stages.append(Placement(setup, follows=not fuses))
    if is_legged and not setup.has_plates:
        stages.append(base.GroundReaction(setup))
    if setup.has_barometer and method != "tracof":
        from com_estimation.fusion.height import BarometricHeight

        stages.append(BarometricHeight(setup))
    if method == "tcn" or (fuses and len(setup.imus) > 0):
        from com_estimation.estimators import tcn

        if method == "tcn" or tcn.applicable(setup):
            stages.append(tcn.TcnStage(setup))
    stages += _method_stages(setup, fuses)
    if is_legged:
        stages.append(base.Momentum(setup))
    if setup.rig.moments.enabled or (calibration and calibration.moments and setup.body):
        from com_estimation.estimators.moments import JointMoments

        stages.append(JointMoments(setup))
    return [*stages, Balance(setup), Validity(setup)]


def measured_only(setup: Setup) -> list[Stage]:
    """What can run while the method cannot: the plates' CoP."""
    return [Contacts(setup), Balance(setup), Validity(setup)] if setup.wrenches else []


def _method_stages(setup: Setup, fuses: bool) -> list[Stage]:
    if setup.rig.method == "tracof":
        from com_estimation.estimators.tracof import Tracof

        return [Tracof(setup)]
    if setup.rig.method in PLATE_METHODS:
        from com_estimation.estimators import plate_only

        is_filter = setup.rig.method == "cop_lowpass"
        return [(plate_only.CopLowpass if is_filter else plate_only.DoubleIntegration)(setup)]
    stages: list[Stage] = []
    if setup.body or setup.wrenches:
        stages += [Observation(setup, fuses), Fusion(setup, fuses)]
    if fuses and setup.has_barometer and not setup.pose_link:
        if setup.imus and setup.sees_legs:
            stages.append(BarometricFloor(setup))
        elif not setup.wrenches and not setup.has_joints:
            stages.append(HeightAlone(setup))
    return stages


def _require_sensors(setup: Setup) -> None:
    method = setup.rig.method
    if method == "sesc" and setup.calibration is None:
        raise CalibrationError(
            "sesc needs a calibration. Make one with `com-estimation calibrate` and give it as "
            "--calibration."
        )
    imus, joints = (setup.imus, "IMUs on /imu/<segment>"), (setup.has_joints, "/joint_states")
    needs: dict[str, tuple[object, str]] = {
        "urdf": joints,
        "segmental": imus,
        "sesc": (setup.body, "IMUs on /imu/<segment> or /joint_states"),
        "tracof": (setup.has_barometer, "a barometer on /pressure"),
        **dict.fromkeys(("link1", "link2", "link3", "tcn"), imus),
        **dict.fromkeys(PLATE_METHODS, (setup.wrenches, "a force plate on /wrench/<name>")),
    }
    present, what = needs.get(method, (True, ""))
    if not present:
        raise SensorError(
            f"the method {method} needs {what}. Provide that, name the topics in a rig, or "
            "choose another --method."
        )

"""Builds the MuJoCo model of a person, the device beside them, and the straps between the two."""

import mujoco
import numpy as np

from com_estimation.body.human import JOINTS as SEGMENT_JOINTS
from com_estimation.body.human import SIDES
from com_estimation.body.tree import Body, Link
from com_estimation.body.urdf import load_urdf
from com_estimation.core.samples import GRAVITY
from com_estimation.simulation import exoskeleton, wearing

from .law import JOINTS, MOST_TORQUE_N_M

STEP_S = 0.0025
IMUS, SOLES = ("pelvis", "torso"), ("left_sole", "right_sole")
# The joints that move, with the stiffness (N m/rad) and damping (N m s/rad) of the wearer's
# muscles. Hips and ankles are weak. The arms and the head are held still.
MUSCLES = {
    "lumbar_pitch": (800.0, 30.0),
    "lumbar_roll": (800.0, 30.0),
    **{
        f"{side}_{joint}": values
        for side in SIDES
        for joint, values in {
            "hip_pitch": (160.0, 8.0),
            "hip_roll": (600.0, 30.0),
            "knee_pitch": (250.0, 12.0),
            "ankle_pitch": (60.0, 6.0),
            "ankle_roll": (400.0, 15.0),
        }.items()
    },
}
_RANGES_RAD = {"hip_pitch": (-2.0, 0.35), "knee_pitch": (0.0, 2.4)}
_AXES = {"pitch": (0, 1, 0), "roll": (1, 0, 0)}
_STRAP_N_M_RAD, _STRAP_N_M_S_RAD = 500.0, 3.0
_GEARS_N_M_S_RAD, _ROTOR_KG_M2 = 3.0, 0.05
_IMU_KG, _TISSUE_RAD_S = 0.03, 2 * np.pi * 11
_SENSOR, _OBJECT, _JOINT = mujoco.mjtSensor, mujoco.mjtObj, mujoco.mjtJoint


def build(person: Body, wearer: exoskeleton.Wearer, random: np.random.Generator) -> mujoco.MjModel:
    """The sensors are each IMU's gyroscope and accelerometer, each sole's force and torque, and
    the CoM and its velocity, in that order. The actuators are `MUSCLES`, then the device's."""
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    spec.option.timestep, spec.option.gravity = STEP_S, (0, 0, -GRAVITY)
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    spec.option.cone, spec.option.impratio = mujoco.mjtCone.mjCONE_ELLIPTIC, 10  # feet do not creep
    spec.worldbody.add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE, size=(0, 0, 1), contype=0)
    _add_person(spec, person)
    _add_device(spec, wearer, random)
    for name in IMUS:
        _add_imu(spec, name, person[name].com + wearing.site(name).place_m)
    for sole in person.soles:
        link, half = person[sole.link], (sole.length / 2, sole.width / 2, 0.005)
        body = spec.body(link.parent).add_body(name=sole.link, pos=link.origin)
        box = {"size": half, "pos": (0, 0, half[2]), "solref": (0.01, 1)}
        body.add_geom(type=mujoco.mjtGeom.mjGEOM_BOX, mass=0, conaffinity=0, **box)
        _add_sensors(spec, body, _SENSOR.mjSENS_FORCE, _SENSOR.mjSENS_TORQUE)
    for kind in (_SENSOR.mjSENS_SUBTREECOM, _SENSOR.mjSENS_SUBTREELINVEL):
        spec.add_sensor(type=kind, objtype=_OBJECT.mjOBJ_BODY, objname="pelvis")
    return spec.compile()


def _add_link(parent: mujoco.MjsBody, link: Link, origin: np.ndarray) -> mujoco.MjsBody:
    inertia = np.diag(link.inertia)
    inertia = np.minimum(inertia, 0.999 * (inertia.sum() - inertia))  # the triangle inequality
    return parent.add_body(
        name=link.name,
        pos=origin,
        mass=link.mass,
        ipos=link.com,
        inertia=inertia,
        explicitinertial=1,
    )


def _add_person(spec: mujoco.MjSpec, person: Body) -> None:
    _add_link(spec.worldbody, person["pelvis"], np.zeros(3)).add_freejoint()
    for segment, (joint, parent) in SEGMENT_JOINTS.items():
        body = _add_link(spec.body(parent), person[segment], person[f"{joint}_pitch_link"].origin)
        for axis, direction in _AXES.items():
            if (name := f"{joint}_{axis}") in MUSCLES:
                limits = _RANGES_RAD.get(name.partition("_")[2], (-1.0, 1.0))
                body.add_joint(name=name, axis=direction, range=limits, armature=0.01)
    for name, (stiffness, damping) in MUSCLES.items():
        muscle = spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        muscle.set_to_position(kp=stiffness, kv=damping)


def _add_device(
    spec: mujoco.MjSpec, wearer: exoskeleton.Wearer, random: np.random.Generator
) -> None:
    """Each motor pulls on the person's joint through a spring that rests at the strap's offset."""
    backpack, *struts = load_urdf(exoskeleton.URDF).links
    _add_link(spec.body("pelvis"), backpack, np.zeros(3))
    for link in struts:
        gears = {"damping": _GEARS_N_M_S_RAD, "armature": _ROTOR_KG_M2}
        body = _add_link(spec.body(link.parent), link, link.origin)
        body.add_joint(name=link.joint, axis=link.axis, **gears)
    for joint, coupling in wearer.rig.exoskeleton.couple.items():
        strap = spec.add_tendon(
            stiffness=_STRAP_N_M_RAD * random.uniform(0.8, 1.2),
            damping=_STRAP_N_M_S_RAD,
            springlength=[wearer.straps[coupling.joint].offset_rad] * 2,
        )
        strap.wrap_joint(coupling.joint, 1.0)
        strap.wrap_joint(joint, -1 / coupling.gain)
    for name in JOINTS:
        limits = (-MOST_TORQUE_N_M, MOST_TORQUE_N_M)
        spec.add_actuator(
            name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT, ctrlrange=limits
        )


def _add_imu(spec: mujoco.MjSpec, segment: str, place: np.ndarray) -> None:
    """It rings on soft tissue, forwards and upwards."""
    link = Link(f"{segment}_imu", mass=_IMU_KG, inertia=1e-5 * np.eye(3))
    body = _add_link(spec.body(segment), link, place)
    spring = {"stiffness": _IMU_KG * _TISSUE_RAD_S**2, "damping": 0.5 * _IMU_KG * _TISSUE_RAD_S}
    for axis in ((1, 0, 0), (0, 0, 1)):
        body.add_joint(type=_JOINT.mjJNT_SLIDE, axis=axis, **spring)
    _add_sensors(spec, body, _SENSOR.mjSENS_GYRO, _SENSOR.mjSENS_ACCELEROMETER)


def _add_sensors(spec: mujoco.MjSpec, body: mujoco.MjsBody, *kinds: mujoco.mjtSensor) -> None:
    body.add_site(name=body.name)
    for kind in kinds:
        spec.add_sensor(type=kind, objtype=_OBJECT.mjOBJ_SITE, objname=body.name)

import mujoco
import numpy as np
import pytest

from com_estimation.body.build import build_body
from com_estimation.body.feet import feet_problems
from com_estimation.body.kinematics import link_poses
from com_estimation.core.errors import BodyError
from com_estimation.rig.schema import load_rig

INERTIAL = (
    '<inertial><mass value="{}"/><inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
    "</inertial>"
)
BIPED, QUADRUPED = [(0, 0.1), (0, -0.1)], [(x, y) for x in (0.3, -0.3) for y in (0.1, -0.1)]


def shape(geometry, xyz="0 0 0", rpy="0 0 0"):
    origin = f'<origin xyz="{xyz}" rpy="{rpy}"/>'
    return f"<collision>{origin}<geometry><{geometry}/></geometry></collision>"


def part(name, parent, xyz, shapes="", kind="continuous", rpy="0 0 0"):
    return (
        f'<link name="{name}">{INERTIAL.format(1)}{shapes}</link>'
        f'<joint name="to_{name}" type="{kind}"><parent link="{parent}"/><child link="{name}"/>'
        f'<origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="0 1 0"/></joint>'
    )


def walker(foot="", hips=BIPED, rpy="0 0 0", more=""):
    """No name gives a foot away, and two arms hang down to the knees."""
    text = f'<link name="base">{INERTIAL.format(20)}</link>'
    for k, (x, y) in enumerate(hips):
        text += part(f"a{k}", "base", f"{x} {y} 0") + part(f"b{k}", f"a{k}", "0 0 -0.4")
        text += part(f"c{k}", f"b{k}", "0 0 -0.4", foot, rpy=rpy)
    for k, y in enumerate((0.3, -0.3)):
        text += part(f"m{k}", "base", f"0 {y} 0.3") + part(f"n{k}", f"m{k}", "0 0 -0.7")
    return f'<robot name="r">{text}{more}</robot>'


def build(text, **settings):
    return build_body(load_rig(None, {k.replace("__", "."): v for k, v in settings.items()}), text)


def messages(body):
    return " ".join(problem.message for problem in feet_problems(body, False, False))


BOX = shape('box size="0.2 0.08 0.02"', "0.03 0 -0.04")
ROD = 'cylinder length="0.2" radius="0.02"'
FLAT_FEET = {
    "box": BOX + shape('sphere radius="0.03"'),
    "rods": "".join(shape(ROD, f"0.03 {y} -0.03", f"0 {np.pi / 2} 0") for y in (0.04, -0.04)),
    "studs": "".join(
        shape('sphere radius="0.01"', f"{x} {y} -0.04")
        for x in (-0.07, 0.13)
        for y in (0.04, -0.04)
    ),
}


@pytest.mark.parametrize("rpy", ["0 0 0", "0 0.17 0"])
@pytest.mark.parametrize("kind", FLAT_FEET)
def test_a_sole_is_where_the_shapes_touch_the_floor(kind, rpy):
    body = build(walker(FLAT_FEET[kind], rpy=rpy))
    assert [sole.link for sole in body.soles] == ["c0", "c1"]
    for sole in body.soles:
        found = (*sole.centre, sole.length, sole.width)
        assert found == pytest.approx((0.03, 0, -0.05, 0.2, 0.08), abs=1e-9)
    assert not messages(body)


def test_a_foot_whose_link_is_turned_rests_where_mujoco_has_it():
    foot = shape('box size="0.02 0.08 0.2"', "0.04 0 0.03")
    text = walker(foot, rpy=f"0 {np.pi / 2} 0")
    body, model = build(text), mujoco.MjModel.from_xml_string(text)
    data, sole = mujoco.MjData(model), body.soles[0]
    mujoco.mj_kinematics(model, data)
    ((rotation,),), ((position,),) = link_poses(body, data.qpos, links=[sole.link])
    np.testing.assert_allclose(position + rotation @ sole.centre, data.geom_xpos[0] - (0, 0, 0.01))
    np.testing.assert_allclose(rotation @ sole.axes, np.eye(3), atol=1e-9)
    assert (sole.length, sole.width) == pytest.approx((0.2, 0.08))


def test_a_point_foot_keeps_its_radius():
    foot = shape('box size="0.02 0.02 0.2"', "0 0 -0.1") + shape('sphere radius="0.03"', "0 0 -0.2")
    body = build(walker(foot, QUADRUPED))
    assert len(body.soles) == 4
    assert not messages(body)
    for sole in body.soles:
        assert sole.is_point
        assert (*sole.centre, sole.radius) == pytest.approx((0, 0, -0.2, 0.03))


def test_toes_belong_to_their_foot():
    toe = shape('box size="0.06 0.08 0.02"', "0.03 0 0")
    toes = "".join(part(f"Toe{k}", f"c{k}", "0.13 0 -0.04", toe) for k in range(2))
    sole = build(walker(BOX, more=toes)).soles[0]
    assert (sole.link, sole.length) == ("c0", pytest.approx(0.26))


def test_what_stays_unknown_is_said_with_the_line_that_mends_it():
    text = walker(shape('mesh filename="foot.stl"'))
    assert all(line in messages(build(text)) for line in ("feet.centre_m", "feet.length_m"))
    told = {"feet__centre_m": [0, 0, -0.1], "feet__length_m": 0.2, "feet__width_m": 0.1}
    assert not messages(build(text, **told))
    assert "feet.links" in messages(build(walker(hips=BIPED[:1])))
    pin = '<link name="world"/><joint name="pin" type="fixed"><parent link="world"/>'
    pinned = walker(BOX, more=pin + '<child link="base"/></joint>')
    assert "floating_base: true" in messages(build(pinned))
    freed = build(pinned, floating_base=True)
    assert (freed.links[0].name, messages(freed)) == ("base", "")


def test_arms_are_not_legs(shared):
    assert not build_body(
        load_rig(None, {"urdf": str(shared / "files/urdf/baxter/baxter_simple.urdf")})
    ).soles


def test_xacro_takes_arguments(tmp_path):
    file = tmp_path / "robot.xacro"
    heavy = f'<xacro:if value="$(arg heavy)">{INERTIAL.format("$(arg kg)")}</xacro:if>'
    top = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    file.write_text(f'{top}<link name="a">{heavy}</link></robot>')
    assert build(None, urdf=str(file), xacro_args={"heavy": True, "kg": 7}).mass == 7
    with pytest.raises(BodyError, match=r"xacro_args: \{kg:"):
        build(None, urdf=str(file), xacro_args={"heavy": True})

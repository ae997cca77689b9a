"""The walk obeys mechanics, and looks like a person's."""

from dataclasses import replace

import numpy as np
import pytest
from tcn_cases import PERSON, pushed_walk, steady_walk

from com_estimation.body.tree import Body, Link
from com_estimation.core.errors import RigError
from com_estimation.core.samples import GRAVITY
from com_estimation.simulation.signals import derivative
from com_estimation.simulation.subjects import random_person
from com_estimation.simulation.walking import (
    CONDITIONS,
    Gait,
    Perturbation,
    Pull,
    random_gait,
    walk,
)

INNER = slice(5, -5)


def odd_walk():
    body = random_person(5, "obese").body
    return walk(body, random_gait(body, np.random.default_rng(5), 0.7), 3, treadmill=False)


@pytest.fixture(scope="module", params=[steady_walk, pushed_walk, odd_walk])
def done(request):
    return request.param()


def test_each_loaded_foot_has_its_cop_under_its_sole(done):
    m = done.motion
    for k, sole in enumerate(m.body.soles):
        wrench = m.foot_wrenches[INNER, k]
        loaded = wrench[:, 2] > 20
        assert wrench[:, 2].min() >= 0
        assert not wrench[~done.stance[INNER, k]].any()
        cop = (-wrench[loaded, 4] + 1j * wrench[loaded, 3]) / wrench[loaded, 2]
        left = m.orientation(sole.link)[INNER][loaded, :2, 1] @ [1, 1j]
        local = (cop - m.point(sole.link)[INNER][loaded, :2] @ [1, 1j]) / (left / 1j)
        assert np.abs(local.real).max() < sole.length / 2
        assert np.abs(local.imag).max() < sole.width / 2


def test_a_flat_foot_moves_with_the_surface(done):
    m = done.motion
    for k, sole in enumerate(m.body.soles):
        path = m.point(sole.link) - np.pad(done.surface, ((0, 0), (0, 1)))
        flat = (m.shares[:, k] == 1) & (np.abs(m.orientation(sole.link)[:, 2, 0]) < 0.005)
        assert flat.mean() > 0.08
        assert np.abs(path[flat, 2]).max() < 0.001
        assert np.median(np.linalg.norm(derivative(path, m.dt)[flat], axis=1)) < 0.005
        assert m.point(sole.link)[:, 2].min() > -0.002


def test_pinocchio_needs_the_same_ground_wrench():
    pin = pytest.importorskip("pinocchio")
    from com_estimation.body.export import to_urdf

    m = pushed_walk().motion
    urdf = to_urdf(m.body).replace('type="continuous"', 'type="revolute"')
    urdf = urdf.replace("<axis", '<limit effort="1" velocity="1" lower="-9" upper="9"/><axis')
    model = pin.buildModelFromXML(urdf, pin.JointModelFreeFlyer())
    data, order = model.createData(), [m.body.joint_names.index(n) for n in model.names[2:]]
    roots = [pin.SE3(r, p) for r, p in zip(m.rotation[:, 0], m.position[:, 0], strict=True)]
    q = [np.r_[pin.SE3ToXYZQUAT(x), j[order]] for x, j in zip(roots, m.joints, strict=True)]
    errors = []
    for n in range(100, 350, 5):
        before, after = (pin.difference(model, q[n], q[n + side]) for side in (-1, 1))
        v, a = (after - before) / (2 * m.dt), (after + before) / m.dt**2
        wrench = roots[n].act(pin.Force(pin.rnea(model, data, q[n], v, a)[:6])).vector
        errors.append(np.array([-wrench[4], wrench[3]]) / wrench[2] - m.cop[n, :2])
    assert np.sqrt(np.mean(np.square(errors))) < 0.002


def test_the_average_walk_has_an_adults_figures():
    done = steady_walk()
    m, weight = done.motion, PERSON.body.mass * GRAVITY
    angle = {name: np.degrees(m.joints[:, k]) for k, name in enumerate(m.body.joint_names)}
    assert 55 < angle["left_knee_pitch"].max() < 72 and angle["left_knee_pitch"].min() > -3
    assert 35 < np.ptp(angle["left_hip_pitch"]) < 50
    assert 0.025 < np.ptp(m.com[:, 2]) < 0.05
    assert 1.0 < m.foot_wrenches[INNER, 0, 2].max() / weight < 1.35
    assert done.stance.mean() == pytest.approx(0.65, abs=0.02)
    assert np.ptp(m.com[:, 0]) < 0.15  # it stays on the treadmill


def test_over_ground_is_the_same_walk_seen_from_the_belt():
    belt, ground = steady_walk(), walk(PERSON.body, duration_s=4, treadmill=False)
    assert ground.motion.com[:, :2] == pytest.approx(belt.motion.com[:, :2] - belt.surface)
    assert ground.motion.com[-1, 0] == pytest.approx(1.25 * 4, abs=0.1)


def test_nothing_anticipates_a_perturbation_and_the_feet_answer_it():
    steady, pushed = steady_walk(), pushed_walk()
    moved = pushed.motion.com - steady.motion.com
    assert np.abs(moved[pushed.motion.time < pushed.onset_s]).max() < 2e-4
    assert pushed.platform[-1] == pytest.approx(0.1 * np.array([-1, 1]) / np.sqrt(2))
    # The left foot goes back and left, so the body falls to the right, and must step there.
    landing = np.flatnonzero(pushed.stance[:, 1] & (pushed.motion.time > pushed.onset_s))[0] + 20
    feet = [w.motion.point("right_sole")[landing, 1] for w in (pushed, steady)]
    assert feet[0] - pushed.platform[landing, 1] < feet[1] - 0.05
    assert np.abs(pushed.motion.com_velocity[-50:].mean(axis=0)).max() < 0.2


def test_the_96_conditions_start_when_they_say():
    assert len(set(CONDITIONS)) == 96
    for condition in CONDITIONS[64:68:3]:
        done = walk(PERSON.body, duration_s=2.5, perturbation=replace(condition, after_s=0))
        stance = done.stance[round(100 * done.onset_s)].tolist()
        assert stance == [True, condition.timing == "double_stance"]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Gait(speed_m_s=5), "speed_m_s is 5"),
        (lambda: Perturbation(direction="up"), "Choose one of"),
        (lambda: walk(PERSON.body, Gait(2.0, 1.0)), "too long"),
        (lambda: walk(PERSON.body, duration_s=1e6), "must last"),
        (lambda: walk(PERSON.body, duration_s=1, perturbation=Perturbation()), "longer"),
        (lambda: walk(Body("cart", (Link("base"),))), "not a person"),
    ],
)
def test_impossible_walks_are_refused(make, words):
    with pytest.raises(RigError, match=words):
        make()


@pytest.mark.parametrize("speed", [0.4, 1.25])
def test_a_pull_gives_its_impulse_and_the_feet_catch_it(speed):
    body, pull = PERSON.body, Pull(0.3, "medial", after_s=1)
    gait = random_gait(body, np.random.default_rng(0), speed)
    steady, pulled = (walk(body, gait, 6, perturbation=each) for each in (None, pull))
    m, time = pulled.motion, pulled.motion.time
    assert m.external[:, :3].sum(axis=0) * m.dt / body.mass == pytest.approx([0, -0.3, 0], abs=1e-3)
    change = (m.com_velocity - steady.motion.com_velocity)[:, 1]
    assert np.abs(change[time < pulled.onset_s]).max() < 0.002
    assert change[time < pulled.onset_s + pull.duration_s][-1] < -0.15
    assert abs(m.com_velocity[-round(200 / gait.cadence_hz) :, 1].mean()) < 0.08
    planned = (m.shares[..., None] * m.pivots).sum(axis=1)
    assert np.abs(m.cop - planned)[INNER].max() < 0.01

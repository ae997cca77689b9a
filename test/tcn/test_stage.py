"""`--method tcn` and `fused`, through the whole pipeline."""

import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tcn_cases import PERSON, population, pushed_walk, random_model, steady_walk

from com_estimation.body.tree import Link
from com_estimation.core.errors import ComEstimationError
from com_estimation.core.samples import ACC, GRAVITY, GYRO
from com_estimation.core.sweep import RELATIVE, Sweep, blank_out
from com_estimation.estimators.stage import ForceFrame, Setup
from com_estimation.estimators.tcn import TcnStage, applicable, load_shipped, save_model
from com_estimation.estimators.tcn.model import HISTORY, SENSOR_SETS
from com_estimation.estimators.tcn.stream import SD, Stream, predict
from com_estimation.evaluation.statistics import r2
from com_estimation.pipeline.offline import estimate
from com_estimation.recordings.open import open_recording
from com_estimation.rig.schema import Rig, override
from com_estimation.rig.tcn import SHIPPED
from com_estimation.simulation import exoskeleton, sensors, standing
from com_estimation.training.simulated import trial_from_motion

HIP = SENSOR_SETS["hip"]
IMU_SETS = [name for name in SHIPPED if name in SENSOR_SETS and "device" not in name]


def rig(method="tcn", **tcn):
    return override(Rig(), {"method": method, **{f"tcn.{k}": v for k, v in tcn.items()}})


def truth(done):
    return trial_from_motion(done.motion, "", "", surface=done.surface - done.platform)


@pytest.mark.parametrize("name", IMU_SETS)
def test_each_sensor_set_follows_a_perturbed_walk(name):
    done = pushed_walk()
    recording = sensors.record(done.motion, SENSOR_SETS[name], errors=sensors.TYPICAL)
    sweep, labels = estimate(recording, rig(shipped=name)).collect(), truth(done).labels[::2]
    assert np.isnan(sweep.extras["tcn"][:90]).all()
    assert sweep.extras["tcn"][100:, 8].mean() > 0.9
    for k in range(4):
        assert r2(sweep.out[:, RELATIVE + k], labels[:, k]) > 0.8


def test_vibration_hardly_changes_the_estimate():
    trial, model = truth(steady_walk()).wearing(HIP), load_shipped("hip")
    phases = np.random.default_rng(0).uniform(0, 6, (3, 6))
    shaking = np.repeat([0.1, 1.0], 3) * np.sin(2 * np.pi * 33 * trial.time[:, None, None] + phases)
    calm, shaken = predict(model, trial.signals), predict(model, trial.signals + shaking)
    assert min(r2(shaken[:, k], calm[:, k]) for k in range(4)) > 0.97


def test_the_capture_point_is_that_of_the_velocity_over_the_belt():
    done, m = steady_walk(), steady_walk().motion
    sweep = estimate(sensors.record(m, HIP), rig()).collect()
    velocity = m.com_velocity[:, :2] + [1.25, 0]
    expected = (m.com - m.cop)[:, :2] + velocity * np.sqrt(m.com[:, 2:] / GRAVITY)
    error = np.abs(sweep.extras["tcn_capture"] - expected)[100 : len(done.stance) - 5]
    assert (error.mean(axis=0) < [0.04, 0.015]).all()


def test_the_anticipating_model_is_100_ms_ahead():
    done = steady_walk()
    sweep = estimate(sensors.record(done.motion, HIP), rig(shipped="hip_anticipating")).collect()
    ours, labels = sweep.out[100:350, RELATIVE], truth(done).labels[::2, 0]
    fits = [r2(ours, labels[100 + shift : 350 + shift]) for shift in range(20)]
    assert np.argmax(fits) in (9, 10, 11) and max(fits) > 0.9


@pytest.fixture(scope="module")
def not_walking():
    makers = (standing.sway, standing.squats, standing.sit_to_stand)
    return [trial_from_motion(make(PERSON.body, rate_hz=50), "", "") for make in makers]


@pytest.mark.parametrize("name", IMU_SETS)
def test_standing_squatting_and_sitting_are_unfamiliar(name, not_walking):
    model = load_shipped(name)
    for trial in not_walking:
        assert np.nanmin(predict(model, trial.wearing(model.imus).signals[:2400])[:, 6]) > 1


@pytest.mark.parametrize("factors", [[-1, -1, 1] * 2, [57.3] * 3 + [1] * 3, [1] * 3 + [0.1] * 3])
def test_a_sensor_on_backwards_or_in_other_units_is_unfamiliar(factors):
    signals = truth(steady_walk()).wearing(HIP).signals
    signals[:, 1] *= factors
    assert np.mean(predict(load_shipped("hip"), signals)[200:, 6] > 1) > 0.9


def test_unfamiliar_input_widens_the_deviation_and_warns():
    recording = sensors.record(standing.quiet(PERSON.body, 2), HIP, errors=sensors.TYPICAL)
    estimation = estimate(recording, rig())
    sweep = estimation.collect()
    last, worn = sweep.extras["tcn"][-1], [estimation.setup.imus.index(name) for name in HIP]
    own = Stream(load_shipped("hip")).push(sweep.stamps, sweep.imu[:, worn, GYRO.start : ACC.stop])
    assert last[8] == 0 and last[4:8] == pytest.approx(own[-1, 6] * own[-1, SD][:4])
    assert (
        np.abs(sweep.extras["tcn_velocity"][-1]) < 2 * sweep.extras["tcn_velocity_sd"][-1]
    ).all()
    assert "unlike the walking" in " ".join(estimation.warnings)


def test_too_slow_a_rate_is_explained():
    recording = sensors.record(steady_walk().motion, HIP, rates_hz={"imu": 12})
    estimation = estimate(recording, rig())
    assert np.isnan(estimation.collect().extras["tcn"]).all()
    assert "Raise the IMUs' rate" in " ".join(estimation.warnings)


def test_which_model_serves(tmp_path):
    setup = Setup(rig("fused"), imus=("left_forearm", *HIP, "pelvis"))
    assert applicable(setup) and TcnStage(setup).model.imus == HIP
    assert not applicable(replace(setup, imus=("torso", "left_thigh")))
    assert not applicable(replace(setup, rig=rig("fused", in_fused=False)))
    assert not applicable(replace(setup, rig=rig("fused", shipped="hip_anticipating")))
    save_model(tmp_path / "own.npz", random_model(["left_forearm"]))
    own = replace(setup, rig=rig(model=str(tmp_path / "own.npz")))
    assert TcnStage(own).model.imus == ("left_forearm",)
    with pytest.raises(ComEstimationError, match="needs IMUs on left_shank, right_shank"):
        TcnStage(replace(setup, rig=rig(shipped="knee")))
    with pytest.raises(ComEstimationError, match="no shipped TCN fits"):
        estimate(sensors.record(steady_walk().motion, ["torso"]), rig()).collect()


def test_fused_uses_it_in_walking_without_plates():
    subject = override(Rig(), {"subject.mass": 72, "subject.height": 1.75})
    sweep = estimate(sensors.record(steady_walk().motion, HIP), subject).collect()
    assert sweep.out[100:, RELATIVE : RELATIVE + 4] == pytest.approx(sweep.extras["tcn"][100:, :4])


def test_inference_imports_no_torch():
    code = "import sys, com_estimation.estimators.tcn as t; t.Stream(t.load_shipped('hip'));"
    done = subprocess.run([sys.executable, "-c", code + "sys.exit('torch' in sys.modules)"])
    assert done.returncode == 0


@pytest.mark.parametrize("name", ["squat", "sit_to_stand"])
def test_real_squats_and_sitting_are_unfamiliar(shared, name):
    estimation = estimate(open_recording(shared / "recordings" / name / "bag"), rig())
    sweep = estimation.collect()
    for model in map(load_shipped, IMU_SETS):
        worn = [estimation.setup.imus.index(imu) for imu in model.imus]
        signals = sweep.imu[:, worn, GYRO.start : ACC.stop].repeat(2, axis=0)  # 100 to 200 Hz
        assert np.nanmin(predict(model, signals)[:, 6]) > 1


def sweep_of(signals, joints=None):
    """Rows at 200 Hz with these IMU signals (n, imus, 6)."""
    n = len(signals)
    imu = np.concatenate([np.zeros((*signals.shape[:2], 4)), signals], axis=2)
    joints = np.empty((n, 0)) if joints is None else joints
    rest = np.empty((n, 0, 6)), np.zeros((n, 2)), np.zeros((n, 2), bool), blank_out(n)
    return Sweep(np.arange(n) * 5_000_000, np.full(n, 0.005), imu, np.zeros((n, 7)), joints, *rest)


def run(stage, sweep, cuts=()):
    parts = [sweep.rows(slice(a, b)) for a, b in pairwise([0, *cuts, len(sweep)])]
    for part in parts:
        stage.update(part)
    return Sweep.join(parts).extras


def test_another_model_answers_while_a_sensor_is_out_however_the_rows_are_split():
    trial = truth(steady_walk())
    signals = trial.signals.astype(float)
    signals[250:550, trial.imus.index("left_foot")] = np.nan
    setup = Setup(rig(), imus=trial.imus)
    whole = run(TcnStage(setup), sweep_of(signals))
    split = run(TcnStage(setup), sweep_of(signals), [1, 200, 251, 437, 551, 737])
    for name in TcnStage.writes:
        np.testing.assert_array_equal(whole[name], split[name])
    assert np.isfinite(whole["tcn"][250 + HISTORY :]).all()
    assert r2(whole["tcn"][440:, 0], trial.labels[440:, 0]) > 0.9


def test_the_history_outlives_a_new_sensor():
    sweep = sweep_of(truth(steady_walk()).wearing((*HIP, "left_foot")).signals[:400])
    earlier, later = (TcnStage(Setup(rig(), imus=imus)) for imus in (HIP, (*HIP, "left_foot")))
    expected = run(TcnStage(Setup(rig(), imus=HIP)), sweep)["tcn"]
    earlier.update(sweep.rows(slice(0, 300)))
    later.take_over(earlier)
    np.testing.assert_array_equal(run(later, sweep.rows(slice(300, 400)))["tcn"], expected[300:])


def test_with_plates_it_runs_only_for_five_seconds_after_a_step_beside_them():
    plate = ForceFrame("/wrench/plate", None, np.eye(3), np.zeros(3))
    setup = Setup(rig("fused"), imus=HIP, wrenches=("plate",), force_frames=(plate,))
    sweep = sweep_of(np.tile(truth(steady_walk()).wearing(HIP).signals, (2, 1, 1)))
    sweep.extras["ground"] = np.tile([0, 0, 700.0, 0, 0, 0], (len(sweep), 1))
    sweep.extras["ground"][300:310, 2] = 50
    for cuts in ((), (5, 305, 900)):
        known = np.flatnonzero(np.isfinite(run(TcnStage(setup), sweep, cuts)["tcn"][:, 0]))
        assert (known[0], known[-1]) == (300 + HISTORY - 1, 309 + 1000)


@pytest.mark.parametrize("kind", ["hip", "hip and knee"])
def test_a_device_gets_the_model_for_its_encoders(kind):
    wearer, done = exoskeleton.put_on(PERSON, kind), steady_walk()
    recording = exoskeleton.record(wearer, done.motion, "insoles")
    estimation = estimate(recording, wearer.rig)
    extras, labels = estimation.collect().extras, truth(done).labels[::2]
    assert set(TcnStage(estimation.setup).model.imus) == {"pelvis", *wearer.rig.exoskeleton.couple}
    assert extras["tcn"][100:, 8].mean() > 0.9
    assert min(r2(extras["tcn"][:, k], labels[:, k]) for k in range(2)) > 0.85
    assert np.nanmean(extras["tcn_velocity"][:, 0]) == pytest.approx(1.25, abs=0.15)


def test_an_imu_on_the_devices_own_link_is_turned_into_the_pelvis_axes():
    turn = Rotation.from_euler("xz", [90, 30], degrees=True).as_matrix()
    pack = Link("pack", "pelvis", "strap", rotation=turn)
    setup = Setup(rig(), replace(PERSON.body, links=(*PERSON.body.links, pack)), imus=("pack",))
    signals = truth(steady_walk()).wearing(["pelvis"]).signals
    felt = (signals.reshape(-1, 2, 3) @ turn).reshape(-1, 1, 6)
    expected = predict(load_shipped("pelvis"), signals)[200:, :4]
    assert run(TcnStage(setup), sweep_of(felt))["tcn"][200:, :4] == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("name", ["all", "hip_knee_device", "pelvis"])
def test_the_deviations_follow_the_error_and_grow_after_a_perturbation(name):
    model, ratios, before, after = load_shipped(name), [], [], []
    for trial in population():
        rows = predict(model, trial.wearing(model.imus).signals, trial.height_m)
        ratios.append((rows[:, :6] - trial.labels) / rows[:, SD])
        before.append(rows[trial.during("before"), SD].mean(axis=0))
        after.append(rows[trial.during("after"), SD].mean(axis=0))
    spread = np.sqrt(np.nanmean(np.concatenate(ratios) ** 2, axis=0))
    assert (spread > 0.4).all() and (spread < 1.7).all()
    assert np.mean(after, axis=0)[5] > np.mean(before, axis=0)[5]

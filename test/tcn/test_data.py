"""Data sets from recordings, and the sequences drawn from them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tcn_cases import population, pushed_walk, steady_walk

from com_estimation.cli.main import main
from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY, Block, MemoryRecording, Stream, to_stamps
from com_estimation.estimators.tcn.model import HISTORY, SENSOR_SETS
from com_estimation.evaluation.statistics import r2
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.rig.schema import Rig, override
from com_estimation.simulation import sensors
from com_estimation.simulation.signals import derivative
from com_estimation.training import platform
from com_estimation.training.augment import augment, vibration
from com_estimation.training.batches import Sampler
from com_estimation.training.data import Trial, blurred, load_trials, steady_range
from com_estimation.training.recipe import Recipe
from com_estimation.training.recorded import trials_from_recording
from com_estimation.training.simulated import trial_from_motion

HIP = SENSOR_SETS["hip"]
TREADMILL = override(Rig(), {"balance.belt_velocity_m_s": [-1.25, 0]})
INNER = slice(40, -40)


def lab(motion):
    recording = sensors.record(motion, HIP, sensors.TWO_PLATES, force_noise_n=0.2)
    time = motion.time + sensors.START_NS / 1e9
    return recording, {"time": time, "com_x": motion.com[:, 0], "com_y": motion.com[:, 1]}


def label_error(trial, done):
    true = trial_from_motion(done.motion, "", "", HIP, done.surface - done.platform)
    return np.nanmax(
        np.abs(trial.labels - true.labels[-len(trial.labels) :])[INNER], axis=0
    ) / steady_range([true])


def test_a_recording_gives_the_true_signals_and_labels():
    done = steady_walk()
    (trial,) = trials_from_recording(*lab(done.motion), TREADMILL, "a", "b")
    true = trial_from_motion(done.motion, "", "", HIP)
    assert (
        np.abs(trial.wearing(HIP).signals - true.signals[-len(trial.labels) :])[INNER].mean() < 0.01
    )
    assert label_error(trial, done).max() < 0.03


def test_the_way_of_walking_is_found():
    m, turn = steady_walk().motion, Rotation.from_euler("z", 130, degrees=True).as_matrix()
    m = replace(
        m, rotation=turn @ m.rotation, position=m.position @ turn.T, pivots=m.pivots @ turn.T
    )
    (trial,) = trials_from_recording(*lab(m), Rig(), "a", "b")
    assert (
        label_error(replace(trial, labels=np.nan_to_num(trial.labels)), steady_walk())[:4].max()
        < 0.1
    )
    assert np.isnan(trial.labels[:, 4:]).all()  # the belt's speed was not given


def test_flight_has_no_labels_and_a_dropout_cuts_the_trial():
    recording, reference = lab(steady_walk().motion)
    for block in recording.blocks[3:]:
        block.values[330:340] = 0
    recording.blocks[1] = recording.blocks[1].rows(np.r_[:150, 170:401])
    first, second = trials_from_recording(recording, reference, TREADMILL, "a", "b")
    assert len(first.labels) == pytest.approx(300, abs=15)
    flight = np.isnan(second.labels[:, 0])
    start = 801 - len(flight)
    assert flight[660 - start : 680 - start].all() and flight.sum() < 100


def on_a_platform(recording, time, moved):
    """Plates of 80 kg whose mass lies 0.1 m down, in a frame that moves, and an accelerometer."""
    stamps, shift = to_stamps(time, sensors.START_NS), np.pad(moved, ((0, 0), (0, 1)))
    push = derivative(derivative(shift, 0.01), 0.01)
    blocks = [block for block in recording.blocks if block.stream.kind == "imu"]
    for block in recording.blocks[len(blocks) :]:
        force, torque = block.values[:, :3], block.values[:, 3:]
        torque = torque - np.cross(shift, force) + np.cross([0, 0, -0.1], 80 * push)
        blocks.append(replace(block, values=np.hstack([force + 80 * push, torque])))
    felt = Rotation.from_rotvec([0.2, 0.1, 1.0]).apply(push + np.array([0, 0, GRAVITY]))
    imu = np.hstack([np.full((len(time), 7), np.nan), felt])
    pose = np.hstack([shift + 2, np.tile([0, 0, 0, 1], (len(time), 1))])
    blocks += [Block(Stream("/imu/platform_1", "imu"), stamps, imu)]
    blocks += [Block(Stream("/pose/platform", "pose"), stamps, pose)]
    return MemoryRecording(blocks, recording.transforms)


def test_a_moving_platform_is_compensated():
    done = pushed_walk()
    time, (still, reference) = done.motion.time, lab(done.motion)
    recording = on_a_platform(still, time, done.platform)
    empty = replace(still, blocks=[replace(b, values=0 * b.values) for b in still.blocks[3:]])
    shaken = on_a_platform(empty, time, 0.03 * np.sin(np.outer(time, [2 * np.pi, 3 * np.pi])))
    compensation = platform.fit_compensation(shaken)
    (trial,) = trials_from_recording(recording, reference, TREADMILL, "a", "b", compensation)
    (plain,) = trials_from_recording(recording, reference, TREADMILL, "a", "b")
    assert label_error(trial, done).max() < 0.03 and label_error(plain, done).max() > 0.2
    assert trial.onset_s == pytest.approx(done.onset_s, abs=0.06) and set(trial.imus) == set(HIP)
    with pytest.raises(RecordingError, match="hardly moves"):
        platform.fit_compensation(on_a_platform(empty, time, 0 * done.platform))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: {**r, "time": r["time"] - r["time"][0]}, "reference's times"),
        (lambda r: {**r, "com_y": r["com_y"] + 2}, "frame of the plates"),
        (lambda r: {"time": r["time"]}, "no com_x"),
    ],
)
def test_a_wrong_reference_is_named(change, words):
    recording, reference = lab(steady_walk().motion)
    with pytest.raises(RecordingError, match=words):
        trials_from_recording(recording, change(reference), Rig(), "a", "b")


def test_the_dataset_command(tmp_path, capsys):
    recording, reference = lab(steady_walk().motion)
    write_bag(tmp_path / "lab/p01/bag", recording)
    table = np.column_stack(list(reference.values()))
    np.savetxt(
        tmp_path / "lab/p01/reference.csv",
        table,
        "%.6f",
        ",",
        header="time,com_x,com_y",
        comments="",
    )
    command = ["dataset", str(tmp_path / "lab"), "-o", str(tmp_path / "d.npz")]
    command += ["--set=balance.belt_velocity_m_s=[-1.25, 0]"]
    assert main(command) == 0
    (trial,), made_by = load_trials(tmp_path / "d.npz")
    assert trial.subject == "p01" and label_error(trial, steady_walk()).max() < 0.03
    assert "belt_velocity" in made_by
    assert main(command) == 2 and "not overwritten" in capsys.readouterr().err
    for words in ([], ["--simulate=0"], ["--simulate=999999"], ["--simulate=1", "--speed=9"]):
        assert main(["dataset", *words, "-o", str(tmp_path / "e.npz")]) == 2
    assert main(["dataset", "--simulate=1", "--perturbed=0", "-o", str(tmp_path / "e.npz")]) == 0
    assert load_trials(tmp_path / "e.npz")[0][0].simulated


def test_labels_of_a_real_walk_are_the_references(shared, tmp_path):
    folder = shared / "recordings/walk_1"
    assert main(["dataset", str(folder), "-o", str(tmp_path / "d.npz")]) == 0
    (trial,), _ = load_trials(tmp_path / "d.npz")
    expected = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1)[-6000:, -4:]
    assert min(r2(trial.labels[-11999::2, k], expected[:, k]) for k in range(4)) > 0.995


@pytest.mark.parametrize("time_ms", [-150, 0, 100])
def test_a_label_belongs_to_the_estimation_time_and_has_a_whole_history(time_ms):
    def ramp(start, count):
        index = start + np.arange(count, dtype=np.float32)
        return Trial(
            "", "", ("pelvis",), np.tile(index[:, None, None], 6), np.tile(index[:, None], 6)
        )

    sampler = Sampler([ramp(0, 260), ramp(5000, 2000)], Recipe(time_ms=time_ms))
    signals, labels = sampler.draw(200, 0, np.random.default_rng(0))
    known = np.isfinite(labels[:, 0])
    newest, oldest = signals[:, 0, HISTORY - 1 :][known], signals[:, 0, : 1 - HISTORY][known]
    assert known.any(axis=1).all() and newest.min() < 260
    assert np.allclose(labels[:, 0][known], newest + time_ms / 5, 0, 0.01)
    assert (newest - oldest == 186).all()


def test_augmentation_mirrors_as_the_body_would():
    m, flip = steady_walk().motion, np.diag([1.0, -1.0, 1.0])
    names = [link.name for link in m.body.links]
    other = [n.replace("left", "#").replace("right", "left").replace("#", "right") for n in names]
    order = [names.index(name) for name in other]
    mirror = replace(
        m, rotation=flip @ m.rotation[:, order] @ flip, position=m.position[:, order] @ flip
    )
    plain, expected = (trial_from_motion(each, "", "", HIP) for each in (m, mirror))
    batch = plain.signals.transpose(1, 2, 0)[None].copy(), plain.labels.T[None].copy()
    signals, labels = augment(*batch, HIP, np.ones(1), 1e-6, np.random.default_rng(0))
    assert np.abs(signals[0].transpose(2, 0, 1) - expected.signals).max() < 0.01
    assert np.nanmax(np.abs(labels[0].T - expected.labels)) < 1e-3


def test_vibration_is_above_the_walk_and_of_the_stated_size():
    shaking = vibration((200, 1, 6, 512), 1.0, np.random.default_rng(0))
    sizes = shaking[:, 0, 3:].std(axis=2)
    assert (sizes[:, 0] > 0).sum() == 100 and 1.5 < sizes.max() < 3
    assert np.abs(np.fft.rfft(shaking)[..., :20]).max() < 1e-3  # below 8 Hz


def test_blurring_spreads_a_step_and_keeps_its_ends():
    labels = np.float32(np.tile(np.arange(600)[:, None] >= 200, 6))
    labels[:10] = np.nan
    spread = blurred(labels, 20)
    assert np.isnan(spread[:10]).all() and np.allclose(spread[[10, -1]], labels[[10, -1]])
    assert spread[203:205, 0].mean() == pytest.approx(0.84, abs=0.01)  # a standard deviation on
    assert spread[224, 1] == pytest.approx(1 - np.exp(-1) / 8, abs=0.01)


def test_augmentation_changes_the_signals_but_keeps_them_walking():
    trial = population()[0].wearing(("torso", "left_thigh"))
    plain = np.repeat(trial.signals[:512].transpose(1, 2, 0)[None], 16, axis=0)
    labels = np.zeros((16, 6, 512), np.float32)
    signals, _ = augment(plain.copy(), labels, trial.imus, np.ones(16), 1, np.random.default_rng(0))
    fits = [r2(a[1, 1], b[1, 1]) for a, b in zip(signals, plain, strict=True)]
    assert signals.dtype == np.float32 and 0.8 < np.median(fits) < 0.99


def test_a_recordings_encoders_come_from_its_joints_or_from_its_imus():
    done, device = steady_walk(), SENSOR_SETS["hip_device"]
    true = trial_from_motion(done.motion, "", "", device).signals[INNER, 1:]
    recording, reference = lab(done.motion)
    recording.blocks.append(sensors.imu(done.motion, "pelvis"))
    (trial,) = trials_from_recording(recording, reference, TREADMILL, "a", "b")
    assert np.abs(trial.wearing(device).signals[-761:-40, 1:] - true).mean() < 0.01

    hips = sensors.joint_states(done.motion)
    hips = replace(hips, values=0.1 - hips.values, names=tuple(f"x{k}" for k in hips.names))
    couple = {k: {"joint": f"x{k}", "gain": -1, "offset_rad": 0.3} for k in device[1:]}
    recording = replace(recording, blocks=[*recording.blocks, hips])
    coupled = override(TREADMILL, {"exoskeleton.couple": couple})
    (trial,) = trials_from_recording(recording, reference, coupled, "a", "b")
    shifted = (trial.wearing(device).signals[-761:-40, 1:] - true).mean(axis=(0, 1))
    assert shifted == pytest.approx([0, 0, 0, 0.2, 0, 0], abs=0.005)

"""Mistakes put into a simulated recording are named, and the proposed rig lines mend them."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from com_estimation.cli.main import main
from com_estimation.core.errors import RecordingError
from com_estimation.core.samples import GRAVITY, Block, MemoryRecording, Stream, to_stamps
from com_estimation.evaluation.check.findings import fixes_of
from com_estimation.evaluation.check.procedure import check
from com_estimation.recordings.bags.writer import write_bag
from com_estimation.rig.schema import Rig, override
from com_estimation.simulation import sensors, standing, subjects

IMU, LEFT, RIGHT, SPARE = "/imu/left_thigh", "/wrench/left", "/wrench/right", "/wrench/spare"
PERSON = subjects.average_person()
RIG = override(Rig(), {"subject.mass": PERSON.body.mass, "subject.height": PERSON.subject.height})


@pytest.fixture(scope="module")
def sound():
    motion = standing.squats(PERSON.body, quiet_s=1.5)
    links = ("pelvis", "left_thigh", "left_shank", "right_thigh", "right_shank")
    made = sensors.record(
        motion, links, sensors.TWO_PLATES, errors=sensors.TYPICAL, force_noise_n=1
    )
    blocks = [block.rows(slice(600)) for block in made.blocks]
    stamps, noise = blocks[0].stamps, np.random.default_rng(0).normal(size=(600, 6))
    blocks.append(Block(Stream(SPARE, "wrench"), stamps, noise * [1, 1, 1, 0.1, 0.1, 0.1], "odom"))
    blocks.append(Block(Stream("/pressure", "pressure"), stamps[::4], 1e5 + noise[::4, :1].copy()))
    return MemoryRecording(blocks, made.transforms)


def changed(recording, values=None, stamps=None):
    """A copy with functions applied to the values or stamps of some topics."""
    blocks = []
    for block in recording.blocks:
        for field, changes in (("values", values), ("stamps", stamps)):
            if change := (changes or {}).get(block.stream.topic):
                block = replace(
                    block, **{field: np.ascontiguousarray(change(getattr(block, field)))}
                )
        blocks.append(block)
    return MemoryRecording(blocks, recording.transforms, chunk_s=4e9)


def scaled(gyro=1.0, acc=1.0):
    return lambda values: values * np.repeat([1, gyro, acc], [4, 3, 3])


def w_first(values):
    return values[:, [3, 0, 1, 2, *range(4, 10)]]


def test_a_sound_recording_passes(sound):
    report = check(sound, RIG)
    assert report.passed and not report.rig_lines() and "No mistakes found." in str(report)
    assert f"agrees with {PERSON.body.mass:.1f} kg" in str(report)


@pytest.mark.parametrize(
    ("topic", "mistake", "expected"),
    [
        (IMU, scaled(acc=1 / GRAVITY), {"imus.left_thigh.acceleration_unit": "g"}),
        (IMU, scaled(gyro=57.29578), {"imus.left_thigh.gyro_unit": "deg/s"}),
        (IMU, scaled(acc=-1), {"imus.left_thigh.gravity_sign": -1}),
        (IMU, w_first, {"imus.left_thigh.quaternion_order": "wxyz"}),
        (LEFT, np.negative, {"wrenches.left.sign": -1}),
        (LEFT, lambda v: v * np.repeat([1, 1000], 3), {"wrenches.left.torque_unit": "N mm"}),
        ("/pressure", lambda v: v / 100, {"barometer.unit": "hPa"}),
        (
            IMU,
            lambda v: w_first(scaled(57.29578, 1 / GRAVITY)(v)),
            {
                "imus.left_thigh.acceleration_unit": "g",
                "imus.left_thigh.gyro_unit": "deg/s",
                "imus.left_thigh.quaternion_order": "wxyz",
            },
        ),
    ],
)
def test_a_mistake_gets_its_rig_line(sound, topic, mistake, expected):
    spoiled = changed(sound, {topic: mistake})
    assert fixes_of(check(spoiled, RIG).findings) == expected
    assert check(spoiled, override(RIG, expected)).passed


@pytest.mark.parametrize("fz", [12, 90, -80])
def test_an_untared_plate_gets_its_offset(sound, fz):
    offset = np.array([3, -2, fz, 1, -1, 0.5])
    spoiled = changed(sound, {SPARE: lambda values: values + offset})
    fixes = fixes_of(check(spoiled, RIG).findings)
    assert list(fixes) == ["wrenches.spare.offset"]
    assert fixes["wrenches.spare.offset"] == pytest.approx(offset, abs=0.2)
    assert check(spoiled, override(RIG, fixes)).passed


def test_the_plates_weigh_the_subject(sound):
    fixes = fixes_of(check(sound, override(RIG, {"subject.mass": 50})).findings)
    assert fixes == pytest.approx({"subject.mass": PERSON.body.mass}, abs=0.3)
    unknown = check(sound, Rig())
    assert unknown.passed and "Give --mass" in str(unknown)


def test_rate_jitter_and_gaps():
    seconds = np.arange(5000) / 250 + np.random.default_rng(1).normal(0, 1e-4, 5000)
    stamps = to_stamps(np.delete(seconds, np.r_[1000:1050, 3000:3005]), sensors.START_NS)
    block = Block(Stream(LEFT, "wrench"), stamps, np.zeros((len(stamps), 6)), "odom")
    report = check(MemoryRecording([block], chunk_s=3), Rig())
    (timing,) = report.timings
    assert (timing.samples, timing.gaps) == (4945, 2)
    assert timing.rate_hz == pytest.approx(250, abs=0.1)
    assert timing.jitter_s == pytest.approx(1e-4 * np.sqrt(2), rel=0.05)
    assert timing.longest_s == pytest.approx(0.204, abs=0.001)
    assert "gaps of up to 0.204 s" in str(report)


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (lambda s: 0 * s, "do not advance"),
        (lambda s: s[::2].repeat(2), "300 stamps repeat"),
        (lambda s: s[3::4].repeat(4) + 1000 * (np.arange(len(s)) % 4), "bunched"),
    ],
)
def test_bad_stamps(sound, stamps, words):
    findings = check(changed(sound, stamps={IMU: stamps}), RIG).findings
    assert any(finding.source == IMU and words in finding.message for finding in findings)


def test_a_foreign_clock_gets_its_offset_and_hides_no_other_mistake(sound):
    spoiled = changed(sound, {LEFT: np.negative}, {LEFT: lambda stamps: stamps + 37 * 10**9})
    offsets = {s: -2_000_000 + 37 * 10**9 * (s.topic == LEFT) for s in sound.streams}
    fixes = fixes_of(check(spoiled, RIG, offsets).findings)
    assert fixes == {"wrenches.left.time_offset_s": -37, "wrenches.left.sign": -1}
    assert check(spoiled, override(RIG, fixes), offsets).passed


def test_a_slow_link_gets_a_longer_wait(sound):
    offsets = {s: -100_000_000 * (s.topic == LEFT) for s in sound.streams}
    assert fixes_of(check(sound, RIG, offsets).findings) == {"timing.max_wait_s": 0.12}


def test_sensors_that_the_rig_names_are_missed_and_other_topics_listed(sound):
    stray = replace(sound.blocks[0], stream=Stream("/x\x1b[2J/data", "imu"))
    rig = override(RIG, {"imus.head.topic": "/helmet", "drivers.plates.far.backend": "qtm"})
    text = str(check(MemoryRecording([*sound.blocks, stray], sound.transforms), rig))
    assert "/helmet: no sample has come" in text and "/wrench/far: no sample has come" in text
    assert "not inputs: /x?[2J/data" in text
    with pytest.raises(RecordingError, match="Other sensor topics"):
        check(MemoryRecording([stray]), RIG)


def test_the_command_prints_a_table_and_lines_that_make_a_rig(sound, tmp_path, capsys):
    write_bag(tmp_path / "bag", changed(sound, {IMU: w_first, RIGHT: np.negative}))
    assert main(["check", str(tmp_path / "bag")]) == 1
    text = capsys.readouterr().out
    assert [IMU, "600", "100.0", "0.00", "0", "10.0", "0.0"] in map(str.split, text.splitlines())
    (tmp_path / "rig.yaml").write_text(lines := text.split("right one:")[1])
    assert list(yaml.safe_load(lines)) == ["imus", "wrenches"]
    assert main(["check", str(tmp_path / "bag"), "--rig", str(tmp_path / "rig.yaml")]) == 0
    assert main(["check", str(tmp_path / "bag"), "--seconds", "nan"]) == 2


@pytest.mark.parametrize("name", ["stand", "sit_to_stand", "walk_1", "squat"])
def test_public_recordings_raise_no_false_alarm(shared, name):
    folder = shared / "recordings" / name
    mass = yaml.safe_load((folder / "about.json").read_text()).get("mass", 70)
    assert main(["check", str(folder / "bag"), f"--mass={mass}", "--seconds=15"]) == 0

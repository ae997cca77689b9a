from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from standing_cases import (
    RIG,
    arrivals,
    changed,
    com_of,
    complaints,
    live,
    rig_with,
    run,
    seconds,
    suit,
    without,
)

from com_estimation.core.samples import MemoryRecording
from com_estimation.core.sweep import COM_VALID, COP_VALID
from com_estimation.inputs.stamps import StampGate
from com_estimation.pipeline.offline import estimate
from com_estimation.simulation import sensors

IMUS = ("pelvis", "torso", "left_thigh", "right_shank")


def brief(stop_s=2.0, **options):
    return without(suit(imus=IMUS, **options), "", stop_s, np.inf)


@pytest.mark.parametrize("method", ["fused", "segmental", "link3"])
@pytest.mark.parametrize("raw", [False, True])
def test_sample_by_sample_equals_offline(method, raw):
    recording = brief(5.0, raw=raw, rates_hz={"wrench": 330})
    _, rows = live(recording, rig_with({"method": method}))
    whole = run(recording, {"method": method})
    assert len(rows) >= len(whole) - 1
    np.testing.assert_allclose(rows.out, whole.out[: len(rows)], rtol=0, atol=1e-9)


@settings(max_examples=10)
@given(st.floats(0.003, 1.5))
def test_any_split_gives_the_same_bits(chunk_s):
    recording = without(brief(raw=True, rates_hz={"wrench": 250}), "pelvis", 0.8, 1.2)
    np.testing.assert_array_equal(run(replace(recording, chunk_s=chunk_s)).out, run(recording).out)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 40), min_size=6, max_size=6))
def test_the_order_of_arrival_does_not_matter(delays_ms):
    recording = brief(1.0, rates_hz={"wrench": 250})
    delay = {
        block.stream: ms * 10**6 for block, ms in zip(recording.blocks, delays_ms, strict=True)
    }
    order = sorted(arrivals(recording), key=lambda s: s[0].stamps[s[1]] + delay[s[0].stream])
    _, rows = live(recording, order=order)
    assert len(rows) >= 98
    np.testing.assert_allclose(rows.out, run(recording).out[: len(rows)], rtol=0, atol=1e-9)


def test_a_row_holds_each_streams_latest_sample():
    recording = brief(rates_hz={"wrench": 37})
    rows, plate = run(recording), next(b for b in recording.blocks if b.stream.kind == "wrench")
    latest = np.searchsorted(plate.stamps, rows.stamps + 100_000, side="right") - 1
    np.testing.assert_array_equal(rows.stamps, recording.blocks[0].stamps)
    np.testing.assert_array_equal(rows.wrench[:, 0], plate.values[latest])


def test_stamps_that_come_in_bursts_stay_in_step():
    jitter = np.sort(np.arange(200) * 10**7 + np.random.default_rng(0).integers(0, 3 * 10**7, 200))
    even = brief()
    uneven = changed(even, "", lambda block: replace(block, stamps=sensors.START_NS + jitter))
    np.testing.assert_array_equal(run(uneven).wrench, run(even).wrench)


def test_repeated_stamps_are_dropped():
    recording = brief()
    doubled = changed(recording, "", lambda block: block.rows(np.arange(200).repeat(2)))
    np.testing.assert_array_equal(run(doubled).out, run(recording).out)


@pytest.mark.parametrize("stray_s", [-1e9, -5, 5, 1e9])
def test_one_stray_stamp_changes_nothing_else(stray_s):
    def stray(block):
        block.stamps[100] += int(stray_s * 1e9)

    recording = brief()
    _, rows = live(
        recording := changed(recording, "pelvis", stray),
        order=[(b, k) for k in range(200) for b in recording.blocks],
    )
    assert len(rows) == 199
    assert (np.diff(rows.stamps) > 0).all()
    assert rows.out[:, COM_VALID].all()


def test_a_bag_that_loops_with_one_late_message():
    recording = brief(3.0)
    lap = arrivals(recording)
    _, rows = live(recording, order=[*lap[:-1], *lap[:30], lap[-1], *lap[30:]])
    (jump,) = np.flatnonzero(np.diff(rows.stamps) < 0)
    second = rows.rows(slice(jump + 1, None))
    assert len(second) == 300
    np.testing.assert_allclose(second.out, run(recording).out, rtol=0, atol=1e-9)


def test_a_recorded_loop_offline():
    class Looped:
        once = brief(3.0)
        streams, transforms, description = once.streams, once.transforms, None

        def chunks(self):
            yield [block.rows(np.tile(np.arange(300), 2)) for block in self.once.blocks]

    estimation = estimate(Looped(), RIG)
    np.testing.assert_array_equal(estimation.collect().out, np.tile(run(Looped.once).out, (2, 1)))
    assert "jump back" in " ".join(estimation.warnings)


@pytest.mark.parametrize("offset_s", [-1000, 1000])
def test_a_sensor_on_another_clock_is_named(offset_s):
    recording = brief()
    shifted = changed(
        recording, "/wrench/", lambda b: replace(b, stamps=b.stamps + offset_s * 10**9)
    )
    pipeline, rows = live(shifted, order=[(b, k) for k in range(200) for b in shifted.blocks])
    assert ".time_offset_s" in complaints(pipeline)
    assert len(rows) == 200
    assert not rows.out[:, COP_VALID].any()
    told = {f"wrenches.{plate.name}.time_offset_s": -offset_s for plate in sensors.TWO_PLATES}
    np.testing.assert_array_equal(com_of(run(shifted, told)), com_of(run(recording)))


def test_rows_go_on_while_the_leading_sensor_is_silent():
    _, rows = live(without(brief(), "pelvis", 0.5, 1.5), rig_with({"method": "segmental"}))
    time, is_valid = seconds(rows.stamps), rows.out[:, COM_VALID] > 0
    assert np.diff(time).max() < 0.021
    assert not is_valid[(time > 0.6) & (time < 1.5)].any()
    assert is_valid[time > 1.52].all()


def test_all_sensors_pause_for_an_hour():
    def pause(block):
        block.stamps[100:] += 3600 * 10**9

    _, rows = live(changed(brief(), "", pause))
    assert len(rows) == 200
    assert rows.out[:, COM_VALID].all()


@given(st.lists(st.integers(0, 40).map(lambda k: k * 10**8), max_size=30), st.integers(1, 7))
def test_the_gate_passes_rising_runs_whatever_the_split(stamps, size):
    def passed(size):
        gate, array = StampGate(), np.array(stamps, np.int64)
        parts = (array[k : k + size] for k in range(0, len(array), size))
        runs = [run for part in parts for run in gate.runs(part, part[:, None])]
        return [(int(t), back and not k) for times, _, back in runs for k, t in enumerate(times)]

    found = passed(size)
    assert found == passed(1)
    assert all(back or b > a for (a, _), (b, back) in pairwise(found))


def test_nothing_to_estimate_says_how_to_name_topics():
    stream = replace(brief().blocks[0].stream, topic="/xsens/data")
    odd = replace(brief().blocks[0], stream=stream, frame="imu_link")
    with pytest.raises(Exception, match=r"/xsens/data.*imus\.pelvis\.topic"):
        run(MemoryRecording([odd]))
    assert len(run(MemoryRecording([odd]), {"imus.pelvis.topic": "/xsens/data"})) == 200

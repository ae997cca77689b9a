"""Our decoders and encoder against the serialiser of `rosbags`."""

import struct

import numpy as np
import pytest
from bag_makers import ROS2, START, WIDTHS, Make, serialised
from hypothesis import given, settings
from hypothesis import strategies as st

from com_estimation.core.errors import OutputError
from com_estimation.core.samples import MESSAGE_TYPES, Block, Stream
from com_estimation.recordings.bags.cdr_blocks import BlockDecoder
from com_estimation.recordings.bags.parts import Messages
from com_estimation.wire.cdr import Decoder, decode_transforms, encode

make = Make()
words = st.text("abc_\u00e9", max_size=9)


def in_bulk(kind, raws):
    messages = Messages.of(b"", np.zeros((len(raws), 4), np.int64)).replaced(raws)
    decoder = BlockDecoder(Stream("/topic", kind))
    return decoder(messages), decoder.damaged


def both(kind, raw):
    """What the single-message decoder gives, after checking that the bulk one agrees."""
    sample, (blocks, _) = Decoder(kind)(raw), in_bulk(kind, [raw])
    assert len(blocks) == (sample is not None)
    if blocks and len(set(sample[3])) == len(sample[3]):
        assert (blocks[0].stamps[0], blocks[0].names) == (sample[0], sample[3])
        np.testing.assert_array_equal(blocks[0].whole_rows()[0], sample[1])
    return sample and (sample[0], sample[1][: WIDTHS[kind]], *sample[2:])


@pytest.mark.parametrize("kind", WIDTHS)
@settings(max_examples=12)
@given(
    frame=words,
    names=st.lists(words, min_size=3, max_size=3, unique=True).map(tuple),
    stamp=st.integers(-(10**12), 2 * 10**18),
    little=st.booleans(),
)
def test_any_padding_and_byte_order(kind, frame, names, stamp, little):
    row, more = np.arange(WIDTHS[kind]) + 0.25, {"names": names} if kind == "joints" else {}
    message = getattr(make, kind)(stamp, row, frame, **more)
    raw = bytes(ROS2.serialize_cdr(message, MESSAGE_TYPES[kind], little_endian=little))
    found = both(kind, raw)
    assert (found[0], found[2], found[3]) == (stamp, frame, more.get("names", ()))
    assert found[1].tolist() == row.tolist()
    assert found[1].dtype == float and found[1].flags.writeable

    block = Block(Stream("/t", kind), np.array([stamp]), row[None], frame, found[3])
    again = ROS2.deserialize_cdr(encode(block)[0].tobytes(), MESSAGE_TYPES[kind])
    assert both(kind, serialised(again))[1].tolist() == row.tolist()
    assert again.header == message.header


def test_xcdr2_aligns_doubles_to_four_bytes():
    raw = b"\0\7\0\0" + struct.pack("<iII8s2d", 5, 6, 6, b"baro1", 101325.0, 0.0)
    stamp, row, frame, _ = both("pressure", raw)
    assert (stamp, row.tolist(), frame) == (5_000_000_006, [101325.0], "baro1")


@pytest.mark.parametrize("part, columns", [(0, [0, 1, 2, 3]), (1, [4, 5, 6]), (2, [7, 8, 9])])
def test_a_covariance_of_minus_one_means_not_measured(part, columns):
    variances = np.where(np.arange(3) == part, -1, 0)
    row = both("imu", serialised(make.imu(START, np.ones(10), variances=variances)))[1]
    assert np.flatnonzero(np.isnan(row)).tolist() == columns
    raw = encode(Block(Stream("/t", "imu"), np.array([START]), row[None]))[0].tobytes()
    message = ROS2.deserialize_cdr(raw, MESSAGE_TYPES["imu"])
    covariances = [v[0] for k, v in vars(message).items() if k.endswith("covariance")]
    assert covariances == variances.tolist()


@pytest.mark.parametrize("kind", WIDTHS)
def test_a_message_cut_anywhere_is_refused_or_right(kind):
    row = np.arange(WIDTHS[kind]) + 1.0
    raw = serialised(getattr(make, kind)(START, row))
    samples = [both(kind, raw[:size]) for size in range(len(raw))]
    assert all(sample is None or sample[1].tolist() == row.tolist() for sample in samples)
    assert samples[: 16 + 8 * len(row)] == [None] * (16 + 8 * len(row))


@pytest.mark.parametrize("kind", ["wrench", "joints"])
def test_any_damaged_byte_gives_the_same_in_both_decoders(kind):
    raw = serialised(getattr(make, kind)(START, np.ones(WIDTHS[kind])))
    damaged = [raw[:at] + bytes([b]) + raw[at + 1 :] for at in range(64) for b in (0, 7, 255)]
    assert None in [both(kind, message) for message in damaged]


def test_one_decoder_follows_changing_names_and_frames():
    decode = Decoder("joints")
    for names in (("ab", "cd"), ("cd", "ab"), ("ab", "cd"), ("x",)):
        row = np.arange(len(names))
        assert decode(serialised(make.joints(START, row, names=names)))[3] == names


def test_shuffled_and_partial_joint_states_give_a_block_for_each_set_of_names():
    sent = [("a", "b"), ("arm",), ("b", "a"), ("arm",), ("a", "b")]
    position = {"a": 1.0, "b": 2.0, "arm": 3.0}
    raws = [
        serialised(make.joints(10 - i, [position[n] for n in names], names=names))
        for i, names in enumerate(sent)
    ]
    raws += [serialised(make.joints(0, [])), serialised(make.joints(0, [1.0]))]
    (legs, arm), damaged = in_bulk("joints", raws)
    assert (legs.names, legs.stamps.tolist()) == (("a", "b"), [10, 8, 6])
    assert legs.values.tolist() == [[1, 2]] * 3
    assert (arm.names, arm.stamps.tolist()) == (("arm",), [9, 7])
    assert damaged == 1  # a message without any positions is legal


def test_a_change_of_frame_starts_a_block():
    raws = [serialised(make.wrench(i, np.ones(6), frame)) for i, frame in enumerate("aab")]
    blocks, _ = in_bulk("wrench", raws)
    assert [(b.frame, b.stamps.tolist()) for b in blocks] == [("a", [0, 1]), ("b", [2])]


def test_transforms_lose_a_leading_slash():
    raw = serialised(make.transforms("/plate", "other", parent="/odom"))
    first, second = decode_transforms(raw)
    assert (first.parent, first.child, second.child) == ("odom", "plate", "other")
    assert (second.position, second.quaternion) == ((1, 2, 3), (0, 0, 0.6, 0.8))
    with pytest.raises(ValueError, match="cut short"):
        decode_transforms(raw[:-1])


def test_a_stamp_that_ros_cannot_hold_is_refused():
    with pytest.raises(OutputError, match="2038"):
        encode(Block(Stream("/p", "pressure"), np.array([3 * 10**18]), np.ones((1, 1))))

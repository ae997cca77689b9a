"""Makes each training sequence look like another person wearing other sensors.

Signals are float32 (sequences, imus, 6, samples) and labels (sequences, 6, samples). The sizes
are standard deviations at a strength of 1; they are plausible values, not measured ones. They
come on top of the errors that the simulator has given each trial.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.model import ANGLE, ENCODERS, RATE_HZ, encoder_channels

TEMPO_SD = 0.06  # of the logarithm of a sequence's duration
# Logarithms of factors on size, stride and step width. Steps are longer over ground than on
# the treadmill that the simulator follows, and wider on a split belt or in a device.
_BODY_MEAN, _BODY_SD = (0.0, 0.03, 0.1), (0.025, 0.06, 0.17)
_TRUNK_MEAN, _TRUNK_SD = np.array([-0.1, 0, 0, -0.07, 0, -0.12]), (0.25, 0.25, 0.25, 0, 0, 0)
_MOUNT_DEG = (4.0, 7.0, 7.0)
_ENCODER_OFFSET_DEG, _ENCODER_GAIN = 6.0, 0.06
_PLACEMENT_M = {
    "torso": (0.04, 0.01, 0.07),
    "pelvis": (0.05, 0.025, 0.05),
    "foot": (0.025, 0.01, 0.01),
}
_USUAL_PLACEMENT_M = (0.03, 0.025, 0.04)
# Each channel's gain and phase vary in these bands, which changes the shape of its waves.
_BANDS_HZ = np.array([1, 2.5, 4, 6, 9], np.float32)[:, None]
_BAND_SIZES = np.array([0.4, 0.6, 1, 1.3, 1.3], np.float32)[:, None]
_MIRROR = np.array([-1, 1, -1, 1, -1, 1], np.float32)[:, None]


def mirror_order(imus: Sequence[str]) -> list[int] | None:
    """Where each IMU's counterpart on the other side is, or None if one has none."""
    swap = {"left": "right", "right": "left"}
    others = ["_".join(swap.get(word, word) for word in name.split("_")) for name in imus]
    return [list(imus).index(name) for name in others] if set(others) == set(imus) else None


def augment(
    signals: Array,
    labels: Array,
    imus: Sequence[str],
    tempo: Array,
    strength: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """`tempo` is how much faster than recorded each sequence has been read.

    The filters wrap round, which spoils a few samples at both ends.
    """
    if order := mirror_order(imus):
        signals[::2] = signals[::2][:, order] * _MIRROR
        labels[::2, 1::2] *= -1

    # Another body and gait.
    body = np.exp(strength * rng.normal(_BODY_MEAN, _BODY_SD, (len(tempo), 3)))
    size, stride, width = body.T
    reach = size * np.array([stride, width, *[stride * tempo, width * tempo] * 2])
    worn = [k for k, name in enumerate(imus) if name not in ENCODERS]
    joints = [k for k, name in enumerate(imus) if name in ENCODERS]
    if worn:
        names = [imus[k] for k in worn]
        signals[:, worn] = _other_imus(signals[:, worn], names, tempo, body, strength, rng)
    if joints:
        hips = np.array(["hip" in imus[k] for k in joints])
        longer = stride[:, None] ** np.where(hips, 1.0, 0.3)
        signals[:, joints] = _other_encoders(signals[:, joints, ANGLE], longer, strength, rng)
    return signals, labels * np.float32(reach.T[..., None])


def _other_encoders(angles: Array, gain: Array, strength: float, rng: np.random.Generator) -> Array:
    """Straps give an encoder an offset, a gain, some lag and a waveform of its own."""
    count, joints, length = angles.shape

    def normal(sd: float, *shape: int) -> Array:
        return strength * sd * rng.standard_normal((count, *shape))

    # Less the line between its ends, the angle has no jump for the filter to wrap round.
    mean, ramp = (
        angles.mean(axis=2, keepdims=True),
        np.linspace(angles[..., 0], angles[..., -1], length, axis=2),
    )
    hz = fft.rfftfreq(length, 1 / RATE_HZ)
    bands = np.exp(-(((hz - _BANDS_HZ) / 1.5) ** 2)) * _BAND_SIZES
    size, phase = (normal(0.1, joints, len(bands)) @ bands for _ in range(2))
    lag_s = 0.008 * strength + normal(0.009, 1, 1) + normal(0.003, joints, 1)
    response = (1 + size + 1j * phase) * np.exp(-2j * np.pi * hz * lag_s)
    swing = fft.irfft(fft.rfft(angles - ramp) * response, length) + ramp - mean
    gain = gain[..., None] * (
        1 + normal(_ENCODER_GAIN, 1, 1) + normal(_ENCODER_GAIN, joints, 1) / 2
    )
    paired = np.repeat(normal(1.0, (joints + 1) // 2, 1), 2, axis=1)[:, :joints]
    offset = np.radians(_ENCODER_OFFSET_DEG) * (paired + normal(0.5, joints, 1))
    noise = np.abs(normal(0.002, 1, 1)) * rng.standard_normal(angles.shape)
    return encoder_channels(mean + offset + gain * swing + noise)


def _other_imus(
    signals: Array,
    imus: Sequence[str],
    tempo: Array,
    body: Array,
    strength: float,
    rng: np.random.Generator,
) -> Array:
    """`body` (sequences, 3) has factors on the person's size, stride and step width."""
    count, worn = signals.shape[:2]

    def draw(sd: float | Sequence[float] | Array, *shape: int) -> Array:
        return (strength * np.asarray(sd) * rng.standard_normal((count, *shape))).astype(np.float32)

    # The mean specific force stands in for gravity, which is not scaled.
    size, stride, width = body.T
    rates = np.float32(tempo * np.array([width**0.5, stride, np.ones(count)]))
    forces = np.float32(size * tempo**2 * np.array([stride, width, stride**1.5]))
    mean = signals.mean(axis=3, keepdims=True)
    mean[:, :, :3] = 0
    signals = mean + (signals - mean) * np.vstack([rates, forces]).T[:, None, :, None]

    # At one speed, real trunks are shaken less than the simulator's, and turn more variously. This
    # matters when the speed rests on the trunk alone; with IMUs on the legs it only blurs the sway.
    for k in range(worn) if set(imus) <= {"pelvis", "torso"} else ():
        gain = np.exp(strength * _TRUNK_MEAN + draw(_TRUNK_SD, 6))[..., None]
        signals[:, k] = mean[:, k] + gain * (signals[:, k] - mean[:, k])

    # Placement: a sensor r away feels alpha x r + omega x (omega x r) more.
    spread = [_PLACEMENT_M.get(name.split("_")[-1], _USUAL_PLACEMENT_M) for name in imus]
    r, omega = draw(np.array(spread), worn, 3), signals[:, :, :3]
    across = np.cross(r[:, :, None], np.eye(3, dtype=np.float32))  # times v, it is v x r
    along = r[:, :, None] @ omega
    spin = np.einsum("bsit,bsit->bst", omega, omega)[:, :, None]
    signals[:, :, 3:] += across @ np.gradient(omega, 1 / RATE_HZ, axis=3)
    signals[:, :, 3:] += omega * along - r[..., None] * spin

    signals = _filtered(signals, imus, strength, rng)

    # Mounting, gains, and joints whose axes are not quite the model's.
    turn = Rotation.from_rotvec(draw(np.radians(_MOUNT_DEG), worn, 3).reshape(-1, 3)).as_matrix()
    mix = np.zeros((count, worn, 6, 6), np.float32)
    mix[..., :3, :3] = mix[..., 3:, 3:] = turn.reshape(count, worn, 3, 3)
    mix[..., :3, :3] += draw(0.06, worn, 3, 3)
    mix[..., 3:, 3:] += draw(0.01, worn, 3, 3)
    signals = mix @ signals + draw([0.01] * 3 + [0.08] * 3, worn, 6)[..., None]

    # Noise, with more of it at impacts.
    level = np.abs(draw([0.02] * 3 + [0.12] * 3, worn, 6))[..., None]
    jolt = np.abs(np.diff(signals[:, :, 5:], axis=3, prepend=signals[:, :, 5:, :1]))
    level = level * (1 + np.abs(draw(8.0, 1, 1, 1)) * jolt)
    return np.asarray(signals + 3.5 * level * (rng.random(signals.shape, np.float32) - 0.5))


def vibration(shape: tuple[int, ...], strength: float, rng: np.random.Generator) -> Array:
    """What actuators or a treadmill add to half of the sequences: a band between 12 and 80 Hz.

    Its RMS reaches 0.3 rad/s and 2 m/s^2.
    """
    count, worn, _, length = shape
    some, hz = count // 2, fft.rfftfreq(length, 1 / RATE_HZ)
    centre = 12 * (80 / 12) ** rng.random((some, 1, 1, 1))
    band = np.exp(-(((hz / centre - 1) / rng.uniform(0.05, 0.5, centre.shape)) ** 2)) * (hz > 8)
    band *= length / np.sqrt(2 * (band**2).sum(axis=3, keepdims=True))
    size = np.repeat([0.3, 2.0], 3)[:, None] * rng.random(centre.shape) ** 0.5
    size = strength * size * rng.random((some, worn, 6, 1))
    noise = rng.standard_normal((some, worn, 6, 2 * len(hz)), np.float32).view(np.complex64)
    shaking = np.zeros(shape, np.float32)
    chosen = rng.permutation(count)[:some]
    shaking[chosen] = fft.irfft(noise * band.astype(np.float32), length) * size / np.sqrt(2)
    return shaking


def _filtered(
    signals: Array, imus: Sequence[str], strength: float, rng: np.random.Generator
) -> Array:
    """Soft tissue, the low-pass of a sensor or of motion capture, timing and waveform."""
    count, worn, _, length = signals.shape
    hz = fft.rfftfreq(length, 1 / RATE_HZ).astype(np.float32)

    def uniform(low: float, high: float, *shape: int) -> Array:
        return rng.uniform(low, high, (count, *shape, 1)).astype(np.float32)

    def normal(sd: float, *shape: int) -> Array:
        return np.float32(strength * sd) * rng.standard_normal((count, *shape), np.float32)

    spectrum = fft.rfft(signals)
    # A sensor on a damped spring moves against its segment by this share of the acceleration,
    # and turns with that movement.
    ratio = hz / uniform(8, 20, worn, 1)
    loose = strength * np.maximum(uniform(-0.6, 0.8, 1, 1), 0)
    wobble = loose * ratio**2 / (1 - ratio**2 + 2j * uniform(0.15, 0.4, worn, 1) * ratio)
    shaken = spectrum[:, :, 3:] * wobble
    spectrum[:, :, 3:] += shaken
    spectrum[:, :, :3] += 1j * normal(0.15, worn, 3, 1) * shaken[:, :, ::2].sum(2, keepdims=True)

    if "torso" in imus:  # a real spine shields the chest from the pelvis's fore-aft jolts
        spectrum[:, list(imus).index("torso"), 3] /= 1 + strength * (hz * uniform(0, 0.45)) ** 2

    bands = np.exp(-(((hz - _BANDS_HZ) / 1.5) ** 2)) * (hz > 0)
    bands *= _BAND_SIZES
    gain, phase = (normal(0.2, worn, 6, len(bands)) @ bands for _ in range(2))
    delay = 2 * np.pi * hz * (normal(0.004, 1, 1, 1) + normal(0.005, worn, 1, 1))
    cutoff = 5 * 6 ** uniform(0, 1, 1, 1) ** 1.5 / min(strength, 1)
    spectrum *= (1 + gain + 1j * phase) * (
        (np.cos(delay) + 1j * np.sin(delay)) / (1 + (hz / cutoff) ** 4)
    )
    return np.asarray(fft.irfft(spectrum, length), np.float32)

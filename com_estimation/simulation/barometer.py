"""What a barometer would send along a path, and the air of a building around it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from com_estimation.core.samples import GRAVITY, Array, Block, Stream, to_stamps
from com_estimation.simulation.sensors import START_NS
from com_estimation.simulation.signals import clock, ease

_GAS_CONSTANT = 287.05  # of dry air, J/(kg K)

Air = Callable[[Array], Array]  # seconds to the change of ambient pressure, Pa


@dataclass(frozen=True)
class BarometerErrors:
    noise_pa: float = 1.2  # per sample
    drift_pa: float = 0.08  # random walk, after one second
    resolution_pa: float = 0.01
    rate_hz: float = 25.0
    wander_pa: float = 0.0  # Gauss-Markov noise of the sensor and the air
    wander_s: float = 1.5  # its correlation time
    slow_wander_pa: float = 0.0
    slow_wander_s: float = 20.0
    smoothing_s: float = 0.0  # time constant of the device's own low-pass
    published_hz: float | None = None  # a faster rate, at which samples are held or interpolated
    is_interpolated: bool = False


TYPICAL = BarometerErrors()  # a BMP390's data sheet, in still air
# These three resemble recorded devices: an Android phone, an iPhone and a lower-back logger.
PHONE = BarometerErrors(4.0, 0.15, rate_hz=6.25, wander_pa=1.2, slow_wander_pa=1.0, smoothing_s=0.6)
SLOW_PHONE = BarometerErrors(1.0, 0.25, rate_hz=0.9, slow_wander_pa=1.5, smoothing_s=1.5)
LOGGER = BarometerErrors(
    2.3,
    0.15,
    rate_hz=0.7,
    wander_pa=1.5,
    slow_wander_pa=1.5,
    published_hz=100,
    is_interpolated=True,
)


def door(start_s: float, size_pa: float, rise_s: float = 0.2, open_s: float = np.inf) -> Air:
    """A step in ambient pressure, or a pulse if it ends after `open_s`. A slow one is a fan."""
    return lambda t: size_pa * (ease(t, start_s, rise_s) - ease(t, start_s + open_s, rise_s))


def weather(pa_per_hour: float) -> Air:
    return lambda t: pa_per_hour * t / 3600


def barometer(
    time: Array,
    height: Array,
    errors: BarometerErrors = TYPICAL,
    air: Air | None = None,
    *,
    temperature_c: float = 20.0,
    ground_pa: float = 99500.0,
    topic: str = "/pressure",
    seed: int = 0,
) -> Block:
    """Pressure in still air of one temperature: P = P0 exp(-g z / (R T)), with z in metres."""
    rng = np.random.default_rng([seed, *topic.encode()])
    at = time[0] + clock(time[-1] - time[0], errors.rate_hz)
    scale_height = _GAS_CONSTANT * (temperature_c + 273.15) / GRAVITY
    pressure = ground_pa * np.exp(-np.interp(at, time, height) / scale_height)
    if air is not None:
        pressure += air(at)
    pressure += errors.noise_pa * rng.standard_normal(len(at))
    pressure += errors.drift_pa * np.cumsum(rng.standard_normal(len(at))) / np.sqrt(errors.rate_hz)
    for size, seconds in (
        (errors.wander_pa, errors.wander_s),
        (errors.slow_wander_pa, errors.slow_wander_s),
    ):
        decay, draws = np.exp(-1 / (errors.rate_hz * seconds)), rng.standard_normal(len(at))
        draws[1:] *= np.sqrt(1 - decay**2)
        pressure += size * lfilter([1.0], [1.0, -decay], draws)
    if errors.smoothing_s:
        decay = np.exp(-1 / (errors.rate_hz * errors.smoothing_s))
        pressure = pressure[0] + lfilter([1 - decay], [1.0, -decay], pressure - pressure[0])
    if errors.published_hz and len(at) > 1:
        sampled, at = at, at[0] + clock(at[-1] - at[0], errors.published_hz)
        if errors.is_interpolated:
            pressure = CubicSpline(sampled, pressure)(at)
        else:
            pressure = pressure[np.searchsorted(sampled, at + 1e-9) - 1]
    pressure = np.round(pressure / errors.resolution_pa) * errors.resolution_pa
    return Block(Stream(topic, "pressure"), to_stamps(at, START_NS), pressure[:, None])

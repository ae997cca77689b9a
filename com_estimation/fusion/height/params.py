"""The height filter's noise levels and thresholds. A walk is the SD that one second adds."""

import math
from dataclasses import asdict, dataclass

from com_estimation.core.samples import Array
from com_estimation.fusion.height.records import record
from com_estimation.rig.tracof import Tracof


@dataclass(frozen=True)
class Params:
    # The accelerometer. Larger values hand the height to the barometer sooner.
    acceleration_sd: float = math.nan  # m/s^2, of one sample; NaN to learn it
    velocity_walk: float = 0.002  # m/s, at least
    walk_per_acceleration: float = 0.002  # m/s for each m/s^2: errors of tilt and scale
    walk_per_surge: float = 0.01  # the same, of acceleration that lasts, whose errors add up
    walk_per_turning: float = 0.002  # m/s for each rad/s
    walk_per_shock: float = 0.0005  # m/s for each (m/s^2)^2 above `shock`: clipping, aliasing
    shock: float = 15.0  # m/s^2
    gain_walk: float = 0.0005  # m/s^2, of the gravity that it reads
    gain_walk_moving: float = 0.003  # m/s^2, the same while the wearer moves
    blind_walk: float = 0.12  # m/s: what a person's mean velocity does where it is not measured
    tilt_only_walk: float = 0.03  # m/s, from a quiet accelerometer that has no gyroscope
    tilt_only_activity: float = 0.25  # m/s^2 at which such an accelerometer is half trusted

    # The barometer, as height. The size of its white noise and of its wander are learnt.
    barometer_sd: float = math.nan  # m, of one sample; NaN to learn it
    least_white_sd: float = 0.02  # m, of the mean over a step
    first_wander_sd: float = 0.3  # m, until it is learnt
    least_wander_sd: float = 0.01  # m
    wander_s: float = 2.0  # correlation time
    slow_wander_s: float = 20.0
    slow_wander_share: float = 0.7  # its SD over that of the quick wander
    learning_s: float = 40.0
    offset_walk: float = 0.01  # m, at least: 0.12 Pa
    offset_walk_per_wander: float = 0.1  # more, for each metre of wander
    offset_walk_per_speed: float = 0.01  # m for each m/s: the air is not at the stated temperature
    timing_s: float = 0.03  # error of the barometer's timing, beyond the lag that is learnt
    timing_periods: float = 0.7  # more, in sample periods: slow barometers are smoothed

    # Rest.
    rest_after_s: float = 0.9
    rest_sd: float = 0.003  # m/s: breathing and sway
    rest_turning: float = 0.12  # rad/s
    rest_jolt: float = 0.04  # m/s^2, beyond the noise
    rest_velocity_sd: float = 0.04  # m/s; when less sure of the velocity, rest needs a level
    rest_speed: float = 0.1  # m/s; a lift feels like rest, but is faster

    # Moving about on one level.
    level_after_s: float = 2.0
    level_doubt: float = 0.12  # m; the most that uncertainty widens the band
    level_band: float = 0.07  # m by which the mean height may leave the level
    level_sd: float = 0.03  # m, of one second's mean height about the level
    level_copy_sd: float = 0.03  # m, of one height about the level: the bounce of walking
    level_slack: float = 0.015  # m; a larger departure that is surely real weakens the level
    unsteady_s: float = 4.0  # for about this long
    level_walk: float = 0.003  # m: floors are not quite flat

    # Bounds on what is put down to the air.
    least_door: float = 0.15  # m
    door_sds: float = 4.5  # of the barometer's usual change in the same time
    longest_door_s: float = 2.0
    unconfirmed_door_s: float = 30.0  # it is taken back unless rest or a level follows this soon
    weather_speed: float = 0.012  # m/s: 500 Pa an hour
    most_drift: float = 0.55  # m beyond the weather and the wander, while moving on a level
    most_drift_at_rest: float = 2.6  # m: a fan of 30 Pa


DEFAULTS = Params()


def params_for(settings: Tracof) -> Array:
    given = {
        "acceleration_sd": settings.acceleration_noise_m_s2 or math.nan,
        "barometer_sd": settings.height_noise_m or math.nan,
    }
    return record(**(asdict(DEFAULTS) | given))

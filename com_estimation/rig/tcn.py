"""Which network estimates the CoM relative to the CoP in walking."""

from dataclasses import dataclass

from com_estimation.rig.declare import setting

SHIPPED = (
    "pelvis",
    "hip",
    "knee",
    "ankle",
    "all",
    "hip_anticipating",
    "hip_device",
    "hip_knee_device",
)


@dataclass(frozen=True)
class Tcn:
    model: str | None = setting(
        None, "A model that `train` wrote, instead of a shipped one.", is_path=True
    )
    shipped: str = setting(
        "auto",
        "The shipped model. `auto` takes the most accurate one whose sensors are "
        "present. `hip_anticipating` gives the state 100 ms after each stamp.",
        choices=("auto", *SHIPPED),
    )
    in_fused: bool = setting(True, "`fused` uses the network in walking without force sensors.")
    max_novelty: float = setting(
        1.0,
        "Input further than this from the training data is flagged. Nearly all of that data is "
        "within 1.",
        low=0.1,
        high=100,
    )

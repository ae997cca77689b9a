"""The shipped models, and which model serves a rig."""

from functools import cache
from pathlib import Path

from com_estimation.core.errors import ModelError
from com_estimation.estimators.stage import Setup
from com_estimation.estimators.tcn.channels import sensors_of
from com_estimation.estimators.tcn.model import ENCODERS, SENSOR_SETS, Model, load_model
from com_estimation.rig.tcn import SHIPPED, Tcn

FOLDER = Path(__file__).parent / "models"
# By their error in validation and on real walkers, the least first.
_PREFERENCE = ("all", "hip_knee_device", "hip", "ankle", "hip_device", "knee", "pelvis")


@cache
def load_shipped(name: str) -> Model:
    if name not in SHIPPED:
        raise ModelError(f"no model is shipped as {name!r}. Choose one of: {', '.join(SHIPPED)}.")
    return load_model(FOLDER / f"{name}.npz")


def applicable(setup: Setup) -> bool:
    """Whether `fused` can use a network: one fits the sensors and estimates the present state."""
    if not setup.rig.tcn.in_fused or not (setup.body is None or setup.body.is_person):
        return False
    model = configured(setup.rig.tcn)
    if model is None:
        return bool(_fitting(setup))
    return model.time_ms == 0 and set(model.imus) <= set(sensors_of(setup))


def choose(setup: Setup) -> list[Model]:
    """The model that the rig names, or else the shipped ones that fit, the best first."""
    model, sensors = configured(setup.rig.tcn), sensors_of(setup)
    present = ", ".join(sensors) or "none"
    if model is None:
        if names := _fitting(setup):
            return [load_shipped(name) for name in names]
        sets = "; ".join(
            ", ".join(SENSOR_SETS[name]) for name in ("pelvis", "hip", "knee", "ankle")
        )
        raise ModelError(
            f"no shipped TCN fits the IMUs present ({present}). Wear one of these sets: {sets}. "
            "Or make a model with `com-estimation train` and name it in tcn.model."
        )
    missing = [name for name in model.imus if name not in sensors]
    kinds = {
        "IMUs on {}": [name for name in missing if name not in ENCODERS],
        "encoders for {} in exoskeleton.couple": [name for name in missing if name in ENCODERS],
    }
    if missing:
        needs = " and ".join(text.format(", ".join(each)) for text, each in kinds.items() if each)
        raise ModelError(
            f"the TCN {setup.rig.tcn.model or setup.rig.tcn.shipped} needs {needs}; "
            f"present: {present}. Add them, or choose another model."
        )
    return [model]


def configured(settings: Tcn) -> Model | None:
    """The model that the rig names, if it names one."""
    if settings.model:
        return load_model(settings.model)
    return None if settings.shipped == "auto" else load_shipped(settings.shipped)


def _fitting(setup: Setup) -> list[str]:
    sensors = set(sensors_of(setup))
    return [name for name in _PREFERENCE if set(SENSOR_SETS[name]) <= sensors]

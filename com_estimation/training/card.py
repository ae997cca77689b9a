"""A model's card: what it is for, what it learnt from, and how to make it again."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from com_estimation.estimators.tcn.model import ENCODERS, HISTORY, OUTPUTS, RATE_HZ, Model
from com_estimation.training.data import Trial


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """What a card says of the data, by `simulated` and `recorded`."""
    kinds = {"simulated": True, "recorded": False}
    return {
        kind: {
            "subjects": len({trial.subject for trial in each}),
            "trials": len(each),
            "perturbed": sum(trial.onset_s is not None for trial in each),
            "not walking": sum(not trial.walking for trial in each),
            "minutes": round(sum(len(trial.labels) for trial in each) / RATE_HZ / 60, 1),
        }
        for kind, simulated in kinds.items()
        if (each := [trial for trial in trials if trial.simulated == simulated])
    }


def card(name: str, model: Model) -> str:
    about, recipe, data = model.about, model.about["recipe"], model.about["data"]
    weights = sum(a.size for key, a in model.arrays.items() if "." in key)
    encoders = [name for name in model.imus if name in ENCODERS]
    when = f"{abs(model.time_ms)} ms {'after' if model.time_ms > 0 else 'before'}"
    limits = "It knows level, straight, forward walking only."
    if not data.get("recorded", {}).get("perturbed"):
        limits += " It has learnt no real perturbed walking."
    ranges, errors = (
        np.round(1000 * model.arrays[key]).astype(int) for key in ("range", "error_sd")
    )
    lines = [
        f"# TCN model `{name}`",
        "",
        textwrap.fill(
            "Estimates the CoM relative to the CoP in walking, and its velocity over the ground, "
            f"{when if model.time_ms else 'at'} the latest sample. {limits} "
            "Act on it only while the input is flagged as familiar.",
            100,
        ),
        "",
        "| | |",
        "|---|---|",
        f"| IMUs | {', '.join(k for k in model.imus if k not in ENCODERS)}; in segment axes |",
        *([f"| Encoders | {', '.join(encoders)} |"] if encoders else []),
        f"| Network | {HISTORY} samples at {RATE_HZ} Hz, width {model.width}, {weights} weights |",
        *(
            f"| {kind.capitalize()} data | "
            + ", ".join(f"{k} {v}" for k, v in facts.items())
            + " |"
            for kind, facts in data.items()
        ),
        f"| Training | best epoch {about['best_epoch']} of {len(about['validation_losses']) - 1}, "
        f"{recipe['steps']} batches each; seed {recipe['seed']}; release {about['version']} |",
        "",
        f"Errors on the validation walks, with augmentation of strength {recipe['augment']:g}. "
        "They are not a test on new real people.",
        "",
        "| mm or mm/s | " + " | ".join(OUTPUTS) + " |",
        "|---|" + "--:|" * len(OUTPUTS),
        "| Scale of the label | " + " | ".join(map(str, ranges)) + " |",
        "| RMS error | " + " | ".join(map(str, errors)) + " |",
        "",
        "## To reproduce",
        "",
        *(f"    {line}" for command in about["commands"] for line in command.splitlines()),
    ]
    return "\n".join(lines) + "\n"

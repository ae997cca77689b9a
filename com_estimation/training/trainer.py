"""Trains one model: validation, early stopping, checkpoints and fine-tuning.

The loss is the mean squared error of the labels over their steady-state range, as in the paper,
but it grows only linearly beyond `_OUTLIER`. The spread heads learn the Gaussian likelihood of
that error, log s + e^2 / 2 s^2, with e held fixed.
An epoch is a fixed number of random batches, seeded by its number, so that a resumed run ends
with the same weights as an unbroken one.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from com_estimation import __version__
from com_estimation.core.errors import ModelError
from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.archive import read_archive, write_archive
from com_estimation.estimators.tcn.familiarity import fit_familiarity
from com_estimation.estimators.tcn.model import HISTORY, MIN_LOG_SD, OUTPUTS, Model
from com_estimation.training.batches import Sampler
from com_estimation.training.data import Trial, blurred, steady_range
from com_estimation.training.network import SCALES, Network, initial_weights, torch
from com_estimation.training.optimiser import Optimiser
from com_estimation.training.recipe import Recipe

Progress = Callable[[int, float, float], None]  # epoch, training loss, validation loss
_HELD_SHARE, _MANY_SUBJECTS = 0.1, 4
_STRIDE = 4  # the labels have little above 10 Hz, so every fourth of a sequence is enough
_OUTLIER = 0.25  # of the range
_SPREAD_WEIGHT = 0.004
_REUSE = 3  # how often a drawn sequence is learnt from; drawing costs more than learning


@dataclass
class _Run:
    weights: dict[str, Array]
    best: dict[str, Array]
    optimiser: dict[str, Array] = field(default_factory=dict)
    losses: list[float] = field(default_factory=list)  # in validation; the first before training

    @property
    def best_epoch(self) -> int:
        return int(np.argmin(self.losses))


def train(
    trials: Sequence[Trial],
    recipe: Recipe,
    start: Model | None = None,
    checkpoint: Path | None = None,
    progress: Progress | None = None,
) -> Model:
    """The model of the epoch with the least validation loss.

    `start` is a model to fine-tune, perhaps for other sensors. `checkpoint` is written after each
    epoch and, if it exists, resumed from.
    """
    if start and start.width != recipe.width:
        raise ModelError(
            f"the model to fine-tune has width {start.width}. Leave out --width, which it decides."
        )
    trials = [trial.wearing(recipe.imus) for trial in trials]
    key, blur = fingerprint(trials, recipe, start), recipe.simulated_blur_ms
    trials = [
        replace(t, labels=blurred(t.labels, blur)) if blur and t.simulated else t for t in trials
    ]
    rng = np.random.default_rng([recipe.seed, 0])
    parts = split([trial.only(trial.during(recipe.period)) for trial in trials], rng)
    walks = [[trial for trial in part if trial.walking] for part in parts]
    if not all(walks):
        raise ModelError("the data needs walks for both training and validation. Add some.")
    learning, familiar, checking = (Sampler(part, recipe) for part in (parts[0], *walks))
    held = [checking.draw(recipe.batch, recipe.augment, rng) for _ in range(min(recipe.steps, 16))]
    seen = np.concatenate(
        [familiar.draw(64, recipe.augment, rng)[0] for _ in range(min(recipe.steps, 16))]
    )
    weights = initial_weights(len(recipe.imus), recipe.width, rng)
    weights |= _scales(seen, walks[0] + walks[1])
    weights = _carried_over(start, recipe.imus, weights) if start else weights
    scales = {name: weights.pop(name) for name in SCALES}

    run = _resume(checkpoint, key) if checkpoint and checkpoint.exists() else _Run(weights, weights)
    network = Network(run.weights | scales)
    optimiser = Optimiser(network, run.optimiser)
    run.losses = run.losses or [float(_squared_errors(network, held).mean())]
    for epoch in range(len(run.losses), recipe.epochs + 1):
        if epoch - run.best_epoch > recipe.patience:
            break
        loss = _epoch(network, optimiser, learning, recipe, epoch)
        run.losses.append(float(_squared_errors(network, held).mean()))
        if not math.isfinite(run.losses[-1]):
            raise ModelError(
                "training diverged. Lower --learning-rate, and check the data's units."
            )
        run.weights, run.optimiser = network.weights(), optimiser.state()
        if run.best_epoch == epoch:
            run.best = run.weights
        if checkpoint:
            _save(checkpoint, key, run)
        if progress:
            progress(epoch, loss, run.losses[-1])

    others, on_the_spot = None, [trial for trial in parts[0] if not trial.walking]
    if on_the_spot and len(recipe.imus) == 1:  # with no legs to tell by, slow walks look like them
        others = _windows(Sampler(on_the_spot, recipe).draw(256, recipe.augment, rng)[0])
    mean, whitening = fit_familiarity(_windows(seen), others)
    error_sd = scales["range"] * np.sqrt(_squared_errors(Network(run.best | scales), held))
    extra = {"error_sd": error_sd, "feature_mean": mean, "feature_whitening": whitening}
    about = {
        "version": __version__,
        "recipe": asdict(recipe),
        "fingerprint": key,
        "best_epoch": run.best_epoch,
        "validation_losses": [float(f"{loss:.4g}") for loss in run.losses],
    }
    arrays = {name: a.astype(np.float32) for name, a in (run.best | scales | extra).items()}
    return Model(recipe.imus, recipe.time_ms, arrays, about)


def split(trials: Sequence[Trial], rng: np.random.Generator) -> tuple[list[Trial], list[Trial]]:
    """Trials to learn from, and trials to stop by.

    Of the simulated and of the recorded subjects, a tenth each is held out. Where there are fewer
    than four, the last sixth of each trial's labels is held out instead.
    """
    learning: list[Trial] = []
    checking: list[Trial] = []
    for simulated in (False, True):
        kind = [trial for trial in trials if trial.simulated == simulated]
        subjects = sorted({trial.subject for trial in kind})
        held = rng.permutation(subjects)[: max(1, round(_HELD_SHARE * len(subjects)))]
        for trial in kind:
            if len(subjects) >= _MANY_SUBJECTS:
                (checking if trial.subject in held else learning).append(trial)
            else:
                known = np.cumsum(np.isfinite(trial.labels[:, 0]))
                learning.append(trial.only(known <= known[-1] * 5 / 6))
                checking.append(trial.only(known > known[-1] * 5 / 6))
    return learning, checking


def fingerprint(trials: Sequence[Trial], recipe: Recipe, start: Model | None) -> str:
    """Equal for runs that must give the same model."""
    digest = hashlib.sha256(repr(recipe).encode())
    for trial in trials:
        worn = trial.wearing(recipe.imus)
        digest.update(repr((worn.subject, worn.simulated, worn.onset_s, worn.height_m)).encode())
        digest.update(worn.signals.tobytes() + worn.labels.tobytes())
    for _, array in sorted(start.arrays.items() if start else ()):
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _scales(signals: Array, trials: Sequence[Trial]) -> dict[str, Array]:
    values = (signals.mean(axis=(0, 2)), signals.std(axis=(0, 2)), steady_range(trials))
    floors = (-np.inf, 0.05, 0.01)
    return {
        name: np.maximum(value, floor).astype(np.float32)
        for name, value, floor in zip(SCALES, values, floors, strict=True)
    }


def _windows(sequences: Array) -> Array:
    return np.concatenate([sequences[..., at : at + HISTORY] for at in (53, 240)]).swapaxes(1, 2)


def _carried_over(start: Model, imus: Sequence[str], fresh: dict[str, Array]) -> dict[str, Array]:
    """`start`'s arrays in place of `fresh`. A sensor new to it starts with small weights."""
    arrays = {name: start.arrays[name] for name in fresh}
    by_input = {"conv0.weight": 0.3, "skip.weight": 0.3, "input_mean": 1.0, "input_sd": 1.0}
    for name, factor in by_input.items():
        arrays[name] = factor * fresh[name]
        ours, theirs = (a[name].swapaxes(0, int("." in name)) for a in (arrays, start.arrays))
        for k, sensor in enumerate(imus):
            if sensor in start.imus:
                at = 6 * start.imus.index(sensor)
                ours[6 * k : 6 * k + 6] = theirs[at : at + 6]
    return arrays


def _epoch(
    network: Network, optimiser: Optimiser, sampler: Sampler, recipe: Recipe, epoch: int
) -> float:
    rng, total = np.random.default_rng([recipe.seed, epoch]), 0.0
    values = list(network.values)
    for step, batch in enumerate(_batches(sampler, recipe, rng), (epoch - 1) * recipe.steps):
        error, weight, log_sd = _errors(network, *batch, recipe.bfloat16)
        huber = torch.nn.functional.huber_loss(error, 0 * error.detach(), "none", _OUTLIER)
        loss = (weight * 2 * huber).sum()
        square = error.detach() ** 2 + math.exp(2 * MIN_LOG_SD)
        likelihood = log_sd + square * torch.exp(-2 * log_sd) / 2
        both = loss + _SPREAD_WEIGHT * (weight * likelihood).sum()
        gradients = dict(zip(map(id, values), torch.autograd.grad(both, values), strict=True))
        left = 1 - step / (recipe.epochs * recipe.steps)
        optimiser.step(gradients, recipe.learning_rate * min((step + 1) / 20, 1, left / 0.7))
        total += loss.item()
    return total / recipe.steps


def _batches(
    sampler: Sampler, recipe: Recipe, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """An epoch's batches. Each few dozen are shuffled from one pool of sequences."""
    for first in range(0, recipe.steps, 20 * _REUSE):
        steps = min(recipe.steps - first, 20 * _REUSE)
        drawn = [sampler.draw(recipe.batch, recipe.augment, rng) for _ in range(0, steps, _REUSE)]
        signals, labels = (np.concatenate(part) for part in zip(*drawn, strict=True))
        order = np.concatenate([rng.permutation(len(signals)) for _ in range(_REUSE)])
        for chosen in order.reshape(-1, recipe.batch)[:steps]:
            yield signals[chosen], labels[chosen]


def _errors(
    network: Network, signals: Array, labels: Array, bfloat16: bool = False
) -> tuple["torch.Tensor", "torch.Tensor", "torch.Tensor"]:
    """Errors in steady-state ranges, weights that average the known ones, and their log spread."""
    labels = labels[..., ::_STRIDE]
    known, wanted = torch.from_numpy(np.isfinite(labels)), torch.from_numpy(np.nan_to_num(labels))
    outputs, log_sd = network.with_spread(torch.from_numpy(signals), _STRIDE, bfloat16)
    weight = known / known.sum(dim=(0, 2), keepdim=True).clamp(min=1) / known.shape[1]
    return (outputs - wanted) / network.scales["range"][:, 0], weight, log_sd


def _squared_errors(network: Network, batches: Sequence[tuple[Array, Array]]) -> Array:
    """The mean squared error (6,) of each output, in steady-state ranges."""
    with torch.no_grad():
        each = [_errors(network, *batch) for batch in batches]
    means = [(weight * error**2).sum(dim=(0, 2)).numpy() for error, weight, _ in each]
    return np.asarray(len(OUTPUTS) * np.mean(means, axis=0))


def _save(path: Path, key: str, run: _Run) -> None:
    parts: Mapping[str, Mapping[str, Array]] = {
        name: getattr(run, name) for name in ("weights", "best", "optimiser")
    }
    arrays = {f"{part}:{name}": a for part, each in parts.items() for name, a in each.items()}
    write_archive(path, "checkpoint", {"fingerprint": key, "losses": run.losses}, arrays)


def _resume(path: Path, key: str) -> _Run:
    with read_archive(path, "checkpoint") as (header, arrays):
        if header["fingerprint"] != key:
            raise ModelError(
                f"{path} is from a run with other data or options. Repeat that command to resume "
                "it, delete the file, or choose another output."
            )
        parts: dict[str, dict[str, Array]] = {"weights": {}, "best": {}, "optimiser": {}}
        for name, array in arrays.items():
            part, _, leaf = name.partition(":")
            parts[part][leaf] = array
        losses = [float(loss) for loss in header["losses"]]
        return _Run(parts["weights"], parts["best"], parts["optimiser"], losses)

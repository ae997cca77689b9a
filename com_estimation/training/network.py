"""The network of `estimators.tcn.model` in torch. Importing this needs the `train` extra."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from com_estimation.core.extras import require
from com_estimation.core.samples import Array
from com_estimation.estimators.tcn.model import DILATIONS, TAPS, shapes

if TYPE_CHECKING:
    import torch
else:
    torch = require("torch", "train")

SCALES = ("input_mean", "input_sd", "range")


def initial_weights(imus: int, width: int, rng: np.random.Generator) -> dict[str, Array]:
    """He's initialisation, smaller at the end of each block so that it starts near the identity."""
    weights = {}
    for name, shape in shapes(imus, width).items():
        layer, _, part = name.partition(".")
        if part:
            gain = 0.05 if layer in ("heads", "spread") else 0.3 if layer[-1] in "13579" else 1.0
            sd = gain * np.sqrt(2 / np.prod(shape[1:])) if part == "weight" else 0.0
            weights[name] = (sd * rng.standard_normal(shape)).astype(np.float32)
    weights["spread.bias"] -= 2.0
    return weights


class Network(torch.nn.Module):
    """Signals (batch, 6 * imus, n) to outputs (batch, 6, n - 186), both in SI units."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        super().__init__()
        self.names = [name for name in arrays if name.endswith((".weight", ".bias"))]
        self.values = torch.nn.ParameterList(torch.tensor(arrays[name]) for name in self.names)
        self.scales = {name: torch.tensor(arrays[name])[:, None, None] for name in SCALES}

    def weights(self) -> dict[str, Array]:
        pairs = zip(self.names, self.values, strict=True)
        return {name: value.detach().numpy().copy() for name, value in pairs}

    def forward(
        self, signals: torch.Tensor, stride: int = 1, bfloat16: bool = False
    ) -> torch.Tensor:
        return self.with_spread(signals, stride, bfloat16)[0]

    def with_spread(
        self, signals: torch.Tensor, stride: int = 1, bfloat16: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The outputs, and the logarithms of their standard deviations over `range`.

        A `stride` of 2, 4, 8 or 16 gives every such output, and skips what only the others need.

        A block of dilation d reads every d-th sample, so at 4 two thirds of the work fall away.
        """
        kind = torch.bfloat16 if bfloat16 else torch.float32
        values = dict(zip(self.names, self.values, strict=True))

        def layer(name: str, x: torch.Tensor, dilation: int = 1, step: int = 1) -> torch.Tensor:
            weight, bias = values[f"{name}.weight"], values[f"{name}.bias"]
            weight = weight.reshape(len(bias), x.shape[1], 1, -1).to(kind)
            return torch.conv2d(x, weight, bias.to(kind), (1, step), 0, (1, dilation))

        # Two-dimensional convolutions with the channels last are twice as fast on a CPU.
        x = (signals[:, :, None] - self.scales["input_mean"]) / self.scales["input_sd"]
        x = x.to(kind, memory_format=torch.channels_last)
        for k in range(0, len(DILATIONS), 2):
            dilation, step = max(1, DILATIONS[k] // stride), 2 if DILATIONS[k] < stride else 1
            inner = layer(f"conv{k}", x, dilation).relu_()
            inner = layer(f"conv{k + 1}", inner, dilation, step).relu_()
            x = x[..., 2 * (TAPS - 1) * dilation :: step]
            x = (inner + (x if k else layer("skip", x))).relu_()
        hidden = layer("dense", x).relu_()
        heads, spread = (layer(name, hidden).float() for name in ("heads", "spread"))
        return (heads * self.scales["range"])[:, :, 0], spread[:, :, 0]

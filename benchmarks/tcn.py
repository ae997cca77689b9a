"""One sample through the streaming TCN, beside onnxruntime and torch on the whole window.

python benchmarks/tcn.py
"""

import io
import timeit
import warnings

import numpy as np
import onnxruntime
import torch

from com_estimation.estimators.tcn import Stream, load_shipped
from com_estimation.estimators.tcn.model import HISTORY
from com_estimation.estimators.tcn.stream import TICK_NS, predict
from com_estimation.rig.tcn import SHIPPED
from com_estimation.training.network import Network
from com_estimation.training.simulated import simulate_subject

TARGET_US, TOLERANCE = 250, 1e-5


def microseconds(call) -> float:
    return min(timeit.repeat(call, number=2, repeat=300)) / 2 * 1e6


def measure(model, signals: np.ndarray) -> tuple[float, float, float, float]:
    network, whole = Network(model.arrays).eval(), signals.reshape(len(signals), -1).T[None]
    window = np.ascontiguousarray(whole[..., :HISTORY])
    ours = predict(model, signals)[HISTORY - 1 :, :6]  # without their spreads
    difference = np.abs(ours - network(torch.tensor(whole))[0].numpy().T).max()

    exported, options = io.BytesIO(), onnxruntime.SessionOptions()
    plain = torch.nn.Sequential(network)  # or the optional arguments become inputs
    torch.onnx.export(plain, (torch.tensor(window),), exported, input_names=["x"], dynamo=False)
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(exported.getvalue(), options)
    np.testing.assert_allclose(session.run(None, {"x": window})[0][0, :, 0], ours[0], atol=1e-4)

    stream, stamps = Stream(model), np.arange(HISTORY) * TICK_NS
    stream.push(stamps, signals[:HISTORY])
    stamp, row, tensor = stamps[-1:], signals[HISTORY : HISTORY + 1], torch.tensor(window)

    def step() -> None:
        stamp[0] += TICK_NS
        stream.push(stamp, row)

    calls = (step, lambda: session.run(None, {"x": window}), lambda: network(tensor))
    return (*map(microseconds, calls), difference)


def main() -> None:
    warnings.simplefilter("ignore")  # the exporter's
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    (trial,) = simulate_subject(0, 0, 1, seed=99)
    print("| Model | Streaming, us | onnxruntime, us | torch, us | onnxruntime / ours | To torch |")
    print("|---|--:|--:|--:|--:|--:|")
    met = True
    for name in SHIPPED:
        model = load_shipped(name)
        ours, onnx, eager, difference = measure(model, trial.wearing(model.imus).signals)
        cells = f"{ours:.0f} | {onnx:.0f} | {eager:.0f} | {onnx / ours:.1f} | {difference:.1e}"
        print(f"| {name} | {cells} |")
        met &= ours < min(TARGET_US, onnx) and difference < TOLERANCE
    print(f"\nUnder {TARGET_US} us, faster than onnxruntime, within {TOLERANCE} of torch: {met}")


if __name__ == "__main__":
    main()

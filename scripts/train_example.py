"""Simulates a serial link, trains the network of `gearopt example` on it, and writes examples/link.onnx.

Run from the repository's root: python scripts/train_example.py
"""

from pathlib import Path

import numpy as np
import onnx
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

Floats = NDArray[np.float64]

TARGET = Path(__file__).parents[1] / "pipeline" / "gearopt" / "examples" / "link.onnx"
# drive (mA), peaking (dB), termination (ohm), taps, temperature (degrees Celsius)
LOW = np.array([4.0, 0.0, 38.0, 1.0, 0.0])
HIGH = np.array([16.0, 12.0, 62.0, 4.0, 100.0])
RESONANCE = 10.0  # the peaking at which the equaliser rings with the package inductance
ROWS = 10_000


def simulate(x: Floats) -> Floats:
    """The eye height (mV) and the power (mW) for each row of settings. The formulas are a sketch, not a circuit."""
    drive, peaking, termination, taps, temperature = x.T
    swing = 330 * np.tanh(drive * termination / 520)  # the driver saturates
    reflection = np.abs(termination - 50) / (termination + 50)
    loss = 6.2 + 0.012 * temperature - 0.6 * taps  # dB that the feedback taps leave to the equaliser
    equalised = 0.25 + 0.5 * np.exp(-(((peaking - loss) / 3.2) ** 2))
    ringing = 0.72 * np.exp(-(((peaking - RESONANCE) / 0.55) ** 2))
    eye = swing * (1 - 1.5 * reflection) * (equalised + ringing) * (0.88 + 0.04 * taps) - 0.1 * temperature
    power = 1.1 * drive * (1 + 0.001 * temperature) + 0.35 * peaking + 1.6 * taps + 3
    return np.column_stack([eye, power])


def measure(rng: np.random.Generator, rows: int) -> tuple[Floats, Floats]:
    """A random sweep with measurement noise, and a finer one around the resonance."""
    x = rng.uniform(LOW, HIGH, (rows, len(LOW)))
    x[:, 3] = rng.integers(1, 5, rows)
    x[: rows // 4, 1] = rng.uniform(RESONANCE - 1.5, RESONANCE + 1.5, rows // 4)
    return x, simulate(x) + rng.normal(0, [1.5, 0.05], (rows, 2))


def train(x: Floats, y: Floats) -> list[tuple[Floats, Floats]]:
    """The weights and biases of each layer, with the scaling folded into the first and the last."""
    x_mean, x_unit, y_mean, y_unit = x.mean(axis=0), x.std(axis=0), y.mean(axis=0), y.std(axis=0)
    x_unit[1] /= 3  # stretched, so that the first layer's kinks can resolve the resonance
    network = MLPRegressor(
        hidden_layer_sizes=(32, 16), solver="lbfgs", alpha=0.3, max_iter=3000, max_fun=10_000, tol=1e-5, random_state=0
    )
    network.fit((x - x_mean) / x_unit, (y - y_mean) / y_unit)
    (first, first_bias), middle, (last, last_bias) = zip(network.coefs_, network.intercepts_, strict=True)
    return [
        (first / x_unit[:, None], first_bias - (x_mean / x_unit) @ first),
        middle,
        (last * y_unit, last_bias * y_unit + y_mean),
    ]


def export(layers: list[tuple[Floats, Floats]]) -> onnx.ModelProto:
    nodes, weights, value = [], [], "settings"
    for k, layer in enumerate(layers):
        names = [f"weight{k}", f"bias{k}"]
        weights += [numpy_helper.from_array(a.astype(np.float32), n) for a, n in zip(layer, names, strict=True)]
        last = k == len(layers) - 1
        nodes.append(helper.make_node("Gemm", [value, *names], ["results" if last else f"sum{k}"]))
        if not last:
            nodes.append(helper.make_node("Relu", [f"sum{k}"], [value := f"hidden{k}"]))
    settings = helper.make_tensor_value_info("settings", TensorProto.FLOAT, ["batch", len(LOW)])
    results = helper.make_tensor_value_info("results", TensorProto.FLOAT, ["batch", 2])
    graph = helper.make_graph(nodes, "link", [settings], [results], weights)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def main() -> None:
    from onnx.reference import ReferenceEvaluator

    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        model = export(train(*measure(rng, ROWS)))
    onnx.checker.check_model(model, full_check=True)
    onnx.save(model, TARGET)
    x, y = measure(rng, 5000)
    error = np.asarray(ReferenceEvaluator(model).run(None, {"settings": x.astype(np.float32)}))[0] - y
    eye, power = np.sqrt(np.mean(error**2, axis=0))
    print(f"Wrote {TARGET.name}. RMS error on new measurements: eye {eye:.2f} mV, power {power:.2f} mW.")


if __name__ == "__main__":
    main()

"""Writes the PyTorch files under tests/data/models, each with PyTorch's own outputs at seeded points.

Needs torch, onnx and onnxscript, which the tests do not:  python scripts/make_torch_fixtures.py
"""

import json
from pathlib import Path
from typing import Any

import onnx
import torch
from torch import nn

FOLDER = Path(__file__).resolve().parents[1] / "tests" / "data" / "models"


class Branches(nn.Module):
    """Two inputs, two branches joined by Concat, a skip connection, slices and two outputs."""

    def __init__(self) -> None:
        super().__init__()
        self.left, self.right, self.skip, self.head = nn.Linear(2, 2), nn.Linear(1, 2), nn.Linear(4, 4), nn.Linear(4, 2)
        self.register_buffer("mean", torch.tensor([0.3, -0.2]))

    def forward(self, a: Any, b: Any) -> Any:
        joined = torch.cat([self.left((a - self.mean) / 1.7).relu(), self.right(1 - b).abs()], dim=1)
        hidden = (joined + self.skip(joined)).view(a.size(0), -1).clamp(-0.2, 0.9)
        y = self.head(hidden)
        return torch.minimum(y[:, 0], a[:, 1]), torch.maximum(y[:, 1:], b) ** 2 + hidden.mean(1, keepdim=True)


def mixed() -> nn.Module:
    norm: Any = nn.BatchNorm1d(4)
    for tensor in (norm.weight, norm.bias, norm.running_mean, norm.running_var):
        tensor.data.uniform_(0.5, 1.5)
    return nn.Sequential(
        *(nn.Flatten(), nn.Linear(4, 4), nn.LeakyReLU(0.1), norm, nn.Dropout(0.5), nn.Linear(4, 4, bias=False)),
        *(nn.PReLU(4), nn.Linear(4, 3), nn.SiLU(), nn.Linear(3, 3), nn.ELU(), nn.Softplus()),
        *(nn.Linear(3, 3), nn.Softplus(beta=2), nn.LogSoftmax(1)),
    )


def tidy(path: Path) -> None:
    """Drops the stack traces, which hold paths of the exporting machine, and an empty weight file."""
    model = onnx.load(path, load_external_data=False)
    for node in model.graph.node:
        del node.metadata_props[:]
        node.ClearField("doc_string")
    path.write_bytes(model.SerializeToString())
    weights = path.with_name(f"{path.name}.data")
    if weights.exists() and not weights.stat().st_size:
        weights.unlink()


def export(name: str, network: nn.Module, *shapes: tuple[int, ...]) -> None:
    points = tuple(2 * torch.randn(6, *shape) for shape in shapes)
    outputs = network.eval()(*points)
    columns = {"x": points, "y": outputs if isinstance(outputs, tuple) else (outputs,)}
    expected = {key: torch.cat([t.reshape(6, -1) for t in parts], 1).tolist() for key, parts in columns.items()}
    names = ["a", "b"][: len(shapes)]
    for exporter in ("dynamo", "script"):
        path = FOLDER / f"torch_{name}_{exporter}.onnx"
        if exporter == "dynamo":
            batch = torch.export.Dim("batch")
            torch.onnx.export(network, points, path, input_names=names, dynamic_shapes=[{0: batch} for _ in names])
        else:
            axes = {name: {0: "batch"} for name in names}
            torch.onnx.export(network, points, path, input_names=names, dynamo=False, dynamic_axes=axes)
        tidy(path)
        path.with_suffix(".json").write_text(json.dumps(expected) + "\n")


def main() -> None:
    torch.manual_seed(0)
    export("tanh", nn.Sequential(nn.Linear(3, 17), nn.Tanh(), nn.Linear(17, 16), nn.Sigmoid(), nn.Linear(16, 1)), (3,))
    export("branches", Branches(), (2,), (1,))
    export("mixed", mixed(), (2, 2))


if __name__ == "__main__":
    main()

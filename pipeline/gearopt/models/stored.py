"""gearopt's own model file: the graph as it is, with no pickle and no rounding.

line 1   gearopt model VERSION
line 2   SHA-256 of all that follows, in hexadecimal
line 3   JSON: inputs, outputs, names and blocks; a fraction is "numerator/denominator" in hexadecimal
rest     the blocks' arrays in order, little-endian
"""

import hashlib
import io
import json
import os
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gearopt.errors import InputError
from gearopt.models.builder import MAX_NODES, MAX_WEIGHTS, Builder
from gearopt.models.graph import CURVES, KINKS, PAIRS, Affine, Apply, Block, Forest, Graph, Model, Trees

SUFFIX = ".gearopt"
MAGIC = b"gearopt model "
VERSION = 1
_TREE_ARRAYS = {"feature": "<i8", "threshold": "<f8", "strict": "u1", "left": "<i8", "right": "<i8", "value": "<f8"}


def write_model(model: Model, path: Path) -> None:
    """Equal models give equal bytes. The file appears whole or not at all."""
    arrays: list[bytes] = []
    header = {
        "inputs": model.graph.inputs,
        "outputs": [int(node) for node in model.outputs],
        "input_names": model.input_names,
        "output_names": model.output_names,
        "blocks": [_describe(block, arrays) for block in model.graph.blocks],
    }
    body = b"".join([json.dumps(header, separators=(",", ":")).encode(), b"\n", *arrays])
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines([MAGIC, b"%d\n" % VERSION, _digest(body), body])
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"{path}: cannot write the model: {error.strerror}") from error


def read_stored(path: Path) -> Model:
    """Call it through `load.read_model`, which names the file in errors."""
    with path.open("rb") as file:
        first, digest, body = file.readline(64), file.readline(128), file.read()
    version = first.removeprefix(MAGIC).strip()
    _require(first.startswith(MAGIC) and version.isdigit(), "first line")
    if int(version) != VERSION:
        raise InputError(f"the file has format version {int(version)} and this gearopt reads {VERSION}; upgrade it")
    _require(digest == _digest(body), "checksum")
    stream = io.BytesIO(body)
    header = json.loads(stream.readline())
    size = inputs = _count(header["inputs"], MAX_NODES, "count of inputs")
    blocks = []
    for entry in header["blocks"]:
        blocks.append(_block(entry, size, stream))
        size = _count(size + blocks[-1].size, MAX_NODES, "count of nodes")
    _require(not stream.read(1), "length")
    outputs = _nodes(header["outputs"], size)
    names = _names(header["input_names"], inputs), _names(header["output_names"], len(outputs))
    return Model(Graph(inputs, tuple(blocks)), outputs, *names)


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode() + b"\n"


def _describe(block: Block, arrays: list[bytes]) -> dict[str, Any]:
    sources = [int(node) for node in block.sources]
    if isinstance(block, Apply):
        return {"kind": "apply", "sources": sources, "op": block.op, "place": block.place}
    if isinstance(block, Affine):
        arrays.append(block.weights.astype("<f8").tobytes())
        fractions = {name: _spell(getattr(block, name)) for name in ("scales", "gains", "bias")}
        return {"kind": "affine", "sources": sources, **fractions}
    arrays.append(block.trees.roots.astype("<i8").tobytes())
    arrays.extend(getattr(block.trees, name).astype(dtype).tobytes() for name, dtype in _TREE_ARRAYS.items())
    return {"kind": "forest", "sources": sources, "roots": len(block.trees.roots), "nodes": len(block.trees.left)}


def _spell(numbers: Iterable[Fraction]) -> list[str]:
    # Python limits the length of decimal integers, but not of hexadecimal ones.
    return [f"{number.numerator:x}/{number.denominator:x}" for number in numbers]


def _block(entry: dict[str, Any], start: int, stream: io.BytesIO) -> Block:
    sources = _nodes(entry["sources"], start)
    if entry["kind"] == "apply":
        op, place = entry["op"], entry["place"]
        _require(len(sources) == 2 if op in PAIRS else op in KINKS + CURVES, "operation")
        _require(isinstance(place, str), "place")
        return Apply(start, sources, op, place)
    if entry["kind"] == "affine":
        scales, gains, bias = (tuple(map(_fraction, entry[name])) for name in ("scales", "gains", "bias"))
        _require(len(scales) == len(sources) and len(gains) == len(bias), "layer size")
        weights = _array(stream, "<f8", _count(len(bias) * len(sources), 2 * MAX_WEIGHTS, "count of weights"))
        _require(bool(np.isfinite(weights).all()), "weight")
        return Affine(start, sources, weights.reshape(len(bias), len(sources)), scales, gains, bias)
    _require(entry["kind"] == "forest", "kind of block")
    roots = _array(stream, "<i8", entry["roots"])
    arrays = {name: _array(stream, dtype, entry["nodes"]) for name, dtype in _TREE_ARRAYS.items()}
    _require(bool((arrays["left"] >= -1).all() and (arrays["strict"] <= 1).all()), "tree node")
    trees = Trees(roots, **{**arrays, "strict": arrays["strict"].astype(np.bool_)})
    checker = Builder(len(sources))
    checker.forest(checker.inputs, trees)  # raises unless every index in the trees is in range
    return Forest(start, sources, trees)


def _array(stream: io.BytesIO, dtype: str, count: int) -> NDArray[Any]:
    kind = np.dtype(dtype)
    data = stream.read(count * kind.itemsize)
    _require(len(data) == count * kind.itemsize, "length")
    return np.frombuffer(data, kind).astype(kind.newbyteorder("="))


def _fraction(text: str) -> Fraction:
    numerator, denominator = text.split("/")
    return Fraction(int(numerator, 16), int(denominator, 16))


def _count(value: Any, largest: int, what: str) -> int:
    _require(type(value) is int and 0 <= value <= largest, what)
    return int(value)


def _nodes(values: list[Any], defined: int) -> tuple[int, ...]:
    return tuple(_count(value, defined - 1, "node number") for value in values)


def _names(names: Any, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    _require(isinstance(names, list) and len(names) == count and all(isinstance(n, str) for n in names), "names")
    return tuple(names)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise InputError(f"the file is damaged (wrong {what}); write or copy it again")

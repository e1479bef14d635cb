"""Telling model files apart, the .gearopt format, and damaged files of every kind."""

import hashlib
import pickle
import subprocess
import sys
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

from gearopt.errors import InputError
from gearopt.models import load
from gearopt.models.builder import Builder, Linear
from gearopt.models.load import read_model
from gearopt.models.readers.parts.trees import tree
from gearopt.models.stored import write_model
from reading import FIXTURES, predict, unpack

LINE = Ridge().fit([[0.0, 1.0], [1.0, 0.0], [2.0, 2.0]], [1.0, 2.0, 4.0])


def every_block():
    builder = Builder(2)
    a, b = builder.inputs
    hidden = builder.apply(
        "relu", builder.dense([a / 3, b - Fraction(1, 10**5000)], np.array([[0.1, -2], [5e-324, 7]]))
    )
    leaves = builder.forest(hidden, tree([1, 0, 0], [0.5, 0, 0], [1, -1, -1], [2, -1, -1], [0, 1.5, -2], True))
    logarithm = builder.apply("log", [builder.product(leaves, a)], 'größe "x"\n')[0]
    return builder.model([logarithm, builder.gate(a, b), Linear.of(4), a], ["température", "b\n"], None)


def plain(value):
    if is_dataclass(value):
        return type(value), [plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes(), value.flags.writeable
    return tuple(map(plain, value)) if isinstance(value, tuple) else (type(value), value)


@pytest.mark.parametrize("make", [every_block, lambda: read_model(FIXTURES / "torch_mixed_script.onnx")])
def test_a_round_trip_gives_the_same_graph_and_bytes(make, tmp_path):
    first, second = tmp_path / "a.gearopt", tmp_path / "b.gearopt"
    write_model(make(), first)
    assert plain(read_model(first)) == plain(make())
    write_model(read_model(first), second)
    assert first.read_bytes() == second.read_bytes()
    assert sorted(tmp_path.iterdir()) == [first, second]


def test_version_1_is_read_as_documented(tmp_path):
    body = b'{"inputs":1,"outputs":[2],"input_names":["x"],"output_names":null,"blocks":['
    body += b'{"kind":"affine","sources":[0],"scales":["1/10"],"gains":["2/1"],"bias":["-a/1"]},'
    body += b'{"kind":"apply","sources":[1],"op":"abs","place":""}]}\n' + bytes.fromhex("0000000000000840")
    path, rest = tmp_path / "m.gearopt", hashlib.sha256(body).hexdigest().encode() + b"\n" + body
    path.write_bytes(b"gearopt model 1\n" + rest)
    assert predict(read_model(path), [[8]]).tolist() == [[abs(-10 + 2 * 3 * 8 / 16)]]
    path.write_bytes(b"gearopt model 3\n" + rest)
    with pytest.raises(InputError, match="format version 3"):
        read_model(path)


def broken_models():
    model = every_block()
    yield from (replace(model, outputs=(n,)) for n in (-1, model.graph.size))
    yield replace(model, input_names=("one",))
    for k, block in enumerate(model.graph.blocks):
        changes = [{"sources": (n, *block.sources[1:])} for n in (-1, block.start)]
        if hasattr(block, "op"):
            changes += [{"op": "floor"}, {"op": "gate", "sources": (0, 0, 0)}]
        elif hasattr(block, "trees"):
            wrong = {
                "roots": [3],
                "feature": [2, 0, 0],
                "left": [1, -2, -1],
                "right": [0, -1, -1],
                "value": [np.nan] * 3,
            }
            changes += [{"trees": replace(block.trees, **{name: np.array(a)})} for name, a in wrong.items()]
        elif block.sources:
            changes += [{"weights": block.weights * np.nan}, {"weights": block.weights[:, 1:]}, {"gains": ()}]
        for change in changes:
            blocks = (*model.graph.blocks[:k], replace(block, **change), *model.graph.blocks[k + 1 :])
            yield replace(model, graph=replace(model.graph, blocks=blocks))


def test_a_wrong_graph_is_refused_even_with_a_right_checksum(tmp_path):
    for model in broken_models():
        write_model(model, tmp_path / "m.gearopt")
        with pytest.raises(InputError, match=r"m\.gearopt: "):
            read_model(tmp_path / "m.gearopt")


def test_a_failed_write_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_model(every_block(), tmp_path / "absent" / "m.gearopt")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["m.pkl", "m.onnx", "m.h5", "m"])
def test_a_pickle_is_not_run_without_trust(name, tmp_path):
    path, marker = tmp_path / name, tmp_path / "ran"
    path.write_bytes(pickle.dumps(Marker(marker)))
    with pytest.raises(InputError, match="--trust-pickle"):
        read_model(path)
    assert not marker.exists()


def test_a_pickle_that_no_longer_loads_names_the_version_that_wrote_it(tmp_path):
    data = pickle.dumps(DecisionTreeRegressor().fit([[0], [1]], [0, 1]))
    old = data.replace(sklearn.__version__.encode(), b"1.2.2".rjust(len(sklearn.__version__), b"0"))
    (tmp_path / "m.pkl").write_bytes(old.replace(b"missing_go_to_left", b"another_field_name"))
    with pytest.raises(InputError, match=r"scikit-learn version 0*1\.2\.2 wrote it"):
        read_model(tmp_path / "m.pkl", trust_pickle=True)


@pytest.mark.parametrize(("name", "compress"), [("m.pkl", 0), ("m.joblib", 3), ("m.pkl.gz", 3)])
def test_a_trusted_pickle_is_read(name, compress, tmp_path):
    joblib.dump(LINE, tmp_path / name, compress=compress)
    assert predict(read_model(tmp_path / name, trust_pickle=True), [[3, 5]])[0] == pytest.approx(LINE.predict([[3, 5]]))


@pytest.mark.parametrize(("name", "alias"), [("torch_tanh_script.onnx", "m.bin"), ("keras2_sequential.h5", "m.keras")])
def test_content_outranks_the_suffix(name, alias, tmp_path):
    assert len(read_model(unpack(name, tmp_path).rename(tmp_path / alias)).outputs) == 1


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.onnx", None, "no such file"),
        ("m.onnx", b"", "has 0 bytes"),
        ("m.onnx", b"\x08" * 101, "between 1 and 100"),
        ("m.onnx", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("m.onnx", b"<html>", "not a readable ONNX file"),
        ("m.csv", b"x,y\n1,2\n", "not a model"),
        ("m.pt", b"PK\x03\x04", "torch.onnx.export"),
    ],
)
def test_other_files_are_named_for_what_they_are(name, content, message, tmp_path, monkeypatch):
    monkeypatch.setattr(load, "MAX_FILE_BYTES", 100)
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_model(tmp_path / name)


@pytest.mark.parametrize("name", ["m.gearopt", "m.pkl", "torch_mixed_script.onnx", "keras3_functional.keras"])
def test_truncated_files_are_refused(name, tmp_path):
    write_model(every_block(), tmp_path / "m.gearopt")
    joblib.dump(LINE, tmp_path / "m.pkl")
    path = unpack(name, tmp_path)
    data = path.read_bytes()
    for length in np.linspace(1, len(data) - 1, 40, dtype=int):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=name):
            read_model(path, trust_pickle=True)


@pytest.mark.parametrize(
    ("name", "trials", "least_refused"),
    [("m.gearopt", 100, 100), ("torch_branches_script.onnx", 200, 100), ("keras3_operations.keras", 20, 18)],
)
def test_corrupted_files_give_a_model_or_a_short_input_error(name, trials, least_refused, tmp_path):
    write_model(every_block(), tmp_path / "m.gearopt")
    path = unpack(name, tmp_path)
    data, random, messages = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0), []
    for _ in range(trials):
        damaged = data.copy()
        damaged[random.integers(len(data), size=2)] ^= random.integers(1, 256, 2, dtype=np.uint8)
        path.write_bytes(damaged.tobytes())
        try:
            read_model(path)
        except InputError as error:
            messages.append(str(error))
    assert len(messages) >= least_refused
    assert all(message.startswith(str(path)) and "\n" not in message for message in messages)


def test_damaged_hdf5_is_refused(tmp_path):
    path = unpack("keras2_functional.h5", tmp_path)
    data = path.read_bytes()
    for damaged in (data[: len(data) // 2], data.replace(b"TREE", b"tree"), data.replace(b'"config"', b'"c0nfig"')):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="not a readable HDF5 file"):
            read_model(path)


def test_reading_imports_only_the_reader_needed(tmp_path):
    write_model(every_block(), tmp_path / "m.gearopt")
    script = """import pathlib, sys
from gearopt.models.load import read_model
for name in sys.argv[1:]:
    read_model(pathlib.Path(name))
    print([library for library in ("onnx", "sklearn", "h5py") if library in sys.modules])"""
    command = [sys.executable, "-c", script, tmp_path / "m.gearopt", FIXTURES / "torch_tanh_script.onnx"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == ["[]", "['onnx']"]

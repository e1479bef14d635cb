"""Finds the architecture and each layer's weights in Keras 2 and Keras 3 files, without Keras."""

import json
import re
import zipfile
from collections import Counter, defaultdict
from pathlib import Path

from gearopt.errors import InputError
from gearopt.models.graph import Model
from gearopt.models.readers.keras.graph import read_architecture, snake_case
from gearopt.models.readers.keras.hdf5 import MAX_BYTES, read_contents
from gearopt.models.readers.keras.layers import Entry
from gearopt.models.readers.parts.tensors import Tensor

_OLD_FOLDER = "_layer_checkpoint_dependencies"


def read_archive(path: Path, released: bool) -> Model:
    """A .keras file files a layer's weights under its class and its rank among the layers of that class."""
    with zipfile.ZipFile(path) as archive:
        config, weights = (_member(archive, name) for name in ("config.json", "model.weights.h5"))
    architecture, contents = json.loads(config), read_contents(weights)
    # Keras 2.13 and before keep the layers under another name, and count each that has weights twice.
    old = any(path.startswith(_OLD_FOLDER) for path in contents.attributes)
    folders: dict[int, str] = {}
    saved: dict[tuple[str, str], list[str]] = defaultdict(list)

    def walk(model: Entry, parent: str) -> None:
        ranks = Counter[str]()
        for layer in model["config"].get("layers", []):
            kind = snake_case(layer["class_name"])
            folder = f"{parent}{_OLD_FOLDER if old else 'layers'}/{kind}{f'_{ranks[kind]}' if ranks[kind] else ''}/"
            # A layer that models share is saved only where it comes first.
            namesakes = saved[kind, layer["config"]["name"]]
            if folder.rstrip("/") in contents.attributes:
                namesakes.append(folder)
            elif len(namesakes) == 1:
                folder = namesakes[0]
            folders[id(layer)] = folder
            ranks[kind] += 2 if old and any(path.startswith(folder) for path in contents.arrays) else 1
            walk(layer, folder)

    def weights_of(layers: tuple[Entry, ...]) -> list[Tensor]:
        folder, name = folders[id(layers[-1])], layers[-1]["config"]["name"]
        found: list[Tensor] = []
        while (array := contents.arrays.get(f"{folder}vars/{len(found)}")) is not None:
            found.append(array)
        if found and contents.attributes[f"{folder}vars"].get("name", [name]) != [name]:
            raise InputError("the weights in its place belong to another layer; save the model again")
        return found

    walk(architecture, "")
    return read_architecture(architecture, weights_of, released)


def read_hdf5(path: Path, released: bool) -> Model:
    """An .h5 file lists weights by the name of the outermost layer, even those of a nested model."""
    contents = read_contents(path.read_bytes())
    if "model_config" not in contents.attributes[""]:
        raise InputError("the file holds no Keras architecture, at most weights; save the model with model.save")

    def weights_of(layers: tuple[Entry, ...]) -> list[Tensor]:
        outer, inner = (layer["config"]["name"] for layer in (layers[0], layers[-1]))
        names = contents.attributes.get(f"model_weights/{outer}", {}).get("weight_names", [])
        if len(layers) > 1:
            names = [name for name in names if re.search(rf"(^|/){re.escape(inner)}/[^/]+$", name)]
        return [contents.arrays[f"model_weights/{outer}/{name}"] for name in names]

    return read_architecture(json.loads(contents.attributes[""]["model_config"][0]), weights_of, released)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if name not in archive.namelist():
        raise InputError(f"the archive has no {name}, so it is no Keras model; use model.save, or export to ONNX")
    if archive.getinfo(name).file_size > MAX_BYTES:
        raise InputError(f"its {name} is larger than the limit of {MAX_BYTES} bytes")
    return archive.read(name)

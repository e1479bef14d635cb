"""Picks the reader for a model file, and imports that reader alone."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gearopt.errors import InputError
from gearopt.models import stored
from gearopt.models.graph import Model
from gearopt.text import error_line

MAX_FILE_BYTES = 1_000_000_000

_JSON = "XGBoost or CatBoost"
_MEND = "name a file from ONNX, Keras, XGBoost, LightGBM, CatBoost or gearopt, or a pickle"
_BY_CONTENT = {
    stored.MAGIC: "gearopt",
    b"\x89HDF\r\n\x1a\n": "HDF5",
    b"PK\x03\x04": "Keras",
    b"\x80": "pickle",
    b"{": _JSON,
    b"CBM1": "CatBoost",
    **dict.fromkeys((b"tree\n", b"tree\r\n"), "LightGBM"),
}
_BY_SUFFIX = {
    stored.SUFFIX: "gearopt",
    ".onnx": "ONNX",
    ".keras": "Keras",
    **dict.fromkeys((".h5", ".hdf5"), "HDF5"),
    **dict.fromkeys((".pkl", ".pickle", ".joblib", ".sav"), "pickle"),
}
_ONNX_START = b"\x08"  # the protobuf tag of ir_version, the first field
_WRITER = re.compile(rb"_sklearn_version.{1,12}?(\d+\.\d+\.\d+)", re.DOTALL)


def read_model(path: Path, trust_pickle: bool = False, *, inputs: int | None = None, released: bool = False) -> Model:
    """The model in a file of any kind that docs/models.md lists.

    `inputs` is the count that the caller expects, which tells a fixed batch of samples from one sample.
    `released` reads ONNX and Keras files as release 0.1.0 did, since its certificates are about that function.
    """
    kind = _kind(path)
    with _blaming(path, kind):
        if kind == "gearopt":
            return stored.read_stored(path)
        if kind == "ONNX":
            from gearopt.models.readers.onnx.file import read_onnx

            return read_onnx(path, inputs, released)
        if kind == "pickle":
            return from_estimator(_unpickle(path, trust_pickle))
        if kind in (_JSON, "CatBoost", "LightGBM"):
            from gearopt.models.readers.boosters.sources import from_bytes

            return from_bytes(path.read_bytes().removeprefix(codecs.BOM_UTF8).lstrip()).model()
        from gearopt.models.readers.keras.file import read_archive, read_hdf5

        return (read_archive if kind == "Keras" else read_hdf5)(path, released)


def from_estimator(estimator: Any) -> Model:
    """The function that a fitted estimator or booster computes: its predictions, or its classes' probabilities."""
    from gearopt.models.readers.scikit.estimators import read_estimator

    return read_estimator(estimator)


def read_pickle(path: Path, trust_pickle: bool = False) -> Any:
    """Whatever a trusted pickle holds."""
    _kind(path)
    with _blaming(path, "pickle"):
        return _unpickle(path, trust_pickle)


def _kind(path: Path) -> str:
    try:
        if not path.is_file():
            cause = "not a regular file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}; {_MEND}")
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot read the model: {error.strerror}") from error
    if not 0 < size <= MAX_FILE_BYTES:
        raise InputError(f"{path}: the file has {size} bytes; a model has between 1 and {MAX_FILE_BYTES}")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: this is a Git LFS pointer, not the model; run `git lfs pull`")
    if head.startswith(b"binf"):
        raise InputError(f"{path}: this is XGBoost's old binary format; load it there, and save it as .json or .ubj")
    head = head.removeprefix(codecs.BOM_UTF8).lstrip()
    suffixes = [suffix.lower() for suffix in path.suffixes]
    if suffixes[-1:] in ([".pt"], [".pth"]):
        raise InputError(f"{path}: PyTorch's own files cannot be read; export the network with torch.onnx.export")
    if len(suffixes) > 1 and _BY_SUFFIX.get(suffixes[-2]) == "pickle" and suffixes[-1] in (".gz", ".bz2", ".xz", ".z"):
        suffixes.pop()
    kind = next((kind for start, kind in _BY_CONTENT.items() if head.startswith(start)), None)
    kind = kind or ("ONNX" if head.startswith(_ONNX_START) else _BY_SUFFIX.get("".join(suffixes[-1:])))
    if kind is None:
        raise InputError(f"{path}: not a model that gearopt reads; {_MEND}")
    return kind


@contextmanager
def _blaming(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # protobuf, HDF5, zip and pickle each fail on damage in ways of their own
        raise InputError(f"{path}: not a readable {kind} file ({error_line(error)}); save or copy it again") from error


def _unpickle(path: Path, trusted: bool) -> Any:
    if not trusted:
        raise InputError("loading a pickle runs any code in it; if you trust the file, pass --trust-pickle")
    import joblib
    from sklearn import __version__
    from sklearn.exceptions import InconsistentVersionWarning

    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=InconsistentVersionWarning) as caught:
            content = joblib.load(path)
    except Exception as error:
        # An estimator tells its version once it is loaded. If none got that far, the file's bytes may tell.
        versions = [
            w.message.original_sklearn_version for w in caught if isinstance(w.message, InconsistentVersionWarning)
        ]
        versions += [found.decode() for found in _WRITER.findall(path.read_bytes())[:1]]
        if versions and versions[0] != __version__ and not isinstance(error, EOFError):
            raise InputError(
                f"scikit-learn version {versions[0]} wrote it, and version {__version__} here cannot load it "
                f"({type(error).__name__}); export it to ONNX under that version, or fit it again"
            ) from error
        if isinstance(error, ImportError | AttributeError):
            raise InputError(
                f"the pickle needs code that is not installed ({error}); install that, or export the model to ONNX"
            ) from error
        raise
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return content

"""Reads an ONNX file by running its nodes on one symbolic sample."""

from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import AttributeProto, TensorProto, numpy_helper
from onnx.external_data_helper import uses_external_data

from gearopt.errors import InputError
from gearopt.models.builder import MAX_WEIGHTS
from gearopt.models.graph import Model
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.onnx.operators import arithmetic, convolution, kernels, logic, ml, trees
from gearopt.models.readers.onnx.operators import shapes as reshaping
from gearopt.models.readers.onnx.order import in_order, without_category_casts, without_labels
from gearopt.models.readers.onnx.rounding import with_origin
from gearopt.models.readers.onnx.softplus import without_softplus_guards
from gearopt.models.readers.parts.links import class_names
from gearopt.models.readers.parts.tensors import Tensor, TensorBuilder, check_size, located

_OPERATORS: dict[str, dict[str, Operator]] = {
    "": {
        **arithmetic.OPERATORS,
        **convolution.OPERATORS,
        **kernels.OPERATORS,
        **logic.OPERATORS,
        **reshaping.OPERATORS,
    },
    "ai.onnx.ml": ml.OPERATORS | trees.OPERATORS | logic.ML_OPERATORS,
    "com.microsoft": kernels.MICROSOFT_OPERATORS,
}
_KEEP_THEIR_TYPE = ("ArrayFeatureExtractor", "TreeEnsemble", "Imputer", "Binarizer")  # the rest of ai.onnx.ml: float32
_COMPARISONS = ("Less", "LessOrEqual", "Greater", "GreaterOrEqual", "Equal")
_TESTS = (*_COMPARISONS, "Binarizer", *trees.OPERATORS)
_INPUT_TYPES = (TensorProto.FLOAT, TensorProto.DOUBLE, TensorProto.INT32, TensorProto.INT64, TensorProto.STRING)


def read_onnx(path: Path, count: int | None, released: bool) -> Model:
    """`count` is the number of inputs that the caller expects."""
    model = _parse(path)
    graph = model.graph
    opsets = {_domain(entry.domain): entry.version for entry in model.opset_import}
    nodes, outputs = without_labels(without_category_casts(in_order(without_softplus_guards(graph)), graph), graph)
    for index, node in nodes:
        if node.op_type not in _OPERATORS.get(_domain(node.domain), {}):
            raise InputError(
                f"{_place(node, index)}: this operator is not supported; docs/models.md lists those that are"
            )
    read = {name for _, node in nodes for name in node.input} | {entry.name for entry in outputs}
    stored = [t for t in graph.initializer if t.name in read or t.data_type != TensorProto.STRING]
    values: dict[str, Any] = {tensor.name: _tensor(tensor, path.parent) for tensor in stored}
    elements = {tensor.name: tensor.data_type for tensor in graph.initializer}
    inputs = [entry for entry in graph.input if entry.name not in elements]
    if not inputs or not outputs:
        raise InputError("the model has no inputs, or no outputs but labels; export it with its probabilities")
    shapes, batch = _one_sample([_shape(entry) for entry in inputs], count)
    builder = TensorBuilder(sum(map(prod, shapes)), released)
    for entry, tensor in zip(inputs, builder.tensors(shapes), strict=True):
        values[entry.name], elements[entry.name] = tensor, entry.type.tensor_type.elem_type
    has_tests, classes = not released and any(node.op_type in _TESTS for _, node in nodes), list[Any]()
    for index, node in nodes:
        place, domain = _place(node, index), _domain(node.domain)
        with located(place):
            attributes = _attributes(node, opsets, path.parent)
            operands = [_value(values, name) if name else None for name in node.input]
            types = [elements.get(name, TensorProto.UNDEFINED) for name in node.input]
            view = Node(builder, place, opsets[domain], operands, types, attributes, len(node.output), batch)
            classes = view.classes or classes
            # A result that is not computed (Dropout's mask) stays undefined, so any use of it is an error.
            for name, (result, element) in zip(node.output, _run(node, view, has_tests), strict=False):
                if name and name in values:
                    raise InputError(f"{name!r} is defined twice; export the model again")
                values[name], elements[name] = result, element
    if any(isinstance(_value(values, entry.name), kernels.Radial) for entry in outputs):
        raise InputError("an output is a table of distances or kernels; export the model's predictions")
    for entry in outputs:
        if batch > 1 and values[entry.name].shape[:1] == (batch,):
            values[entry.name] = values[entry.name][:1]
    results = [values[entry.name] for entry in outputs]
    of_classes = len(results) == 1 and len(classes) == results[0].size
    return builder.close(
        results, _names(inputs, values), class_names(classes) if of_classes else _names(outputs, values)
    )


def _run(node: onnx.NodeProto, view: Node, has_tests: bool) -> Iterator[tuple[Any, int]]:
    """The node's results with their element types."""
    on_formula = any(isinstance(operand, kernels.Radial) for operand in view.inputs)
    run = (
        partial(kernels.run_on_formula, node.op_type) if on_formula else _OPERATORS[_domain(node.domain)][node.op_type]
    )
    results = run(view)
    for result in results if isinstance(results, list) else [results]:
        if isinstance(result, kernels.Radial):
            yield result, view.element
            continue
        result = np.asarray(result)
        check_size(result.shape, MAX_WEIGHTS)
        element = _result_type(node, view, result)
        yield with_origin(node.op_type, view, result, element) if has_tests and not on_formula else result, element


def _one_sample(shapes: list[list[int]], count: int | None) -> tuple[list[list[int]], int]:
    """The shapes to read, and the fixed batch that they leave out, if the whole tensors are not what is expected."""
    firsts, matrices = {tuple(shape[:1]) for shape in shapes}, len(shapes) > 1 or len(shapes[0]) > 1
    if count in (None, sum(map(prod, shapes))) or len(firsts) > 1 or not shapes[0] or not matrices:
        return shapes, 1
    return [[1, *shape[1:]] for shape in shapes], shapes[0][0]


def _parse(path: Path) -> onnx.ModelProto:
    model = onnx.load_model_from_string(path.read_bytes())
    if model.functions:
        from onnx.inliner import inline_local_functions

        model = inline_local_functions(model)
    return model


def _domain(name: str) -> str:
    return "" if name == "ai.onnx" else name


def _place(node: onnx.NodeProto, index: int) -> str:
    kind = f"{node.domain}.{node.op_type}" if _domain(node.domain) not in _OPERATORS else str(node.op_type)
    return f"{kind if kind.isprintable() else repr(kind)} node {repr(node.name) if node.name else index + 1}"


def _value(values: dict[str, Tensor], name: str) -> Tensor:
    if name not in values:
        raise InputError(f"no earlier node computes {name!r}; export the model again, in inference mode")
    return values[name]


def _names(entries: list[onnx.ValueInfoProto], values: dict[str, Tensor]) -> list[str] | None:
    names = [str(entry.name) for entry in entries]
    return names if len(set(names)) == len(names) > 1 and all(values[e.name].size == 1 for e in entries) else None


def _result_type(node: onnx.NodeProto, view: Node, result: Tensor) -> int:
    if result.dtype != object:
        return onnx.helper.np_dtype_to_tensor_dtype(result.dtype)
    if node.op_type in ("CastLike", "Where"):
        return view.elements[1]
    if node.op_type in _COMPARISONS:
        return TensorProto.BOOL
    if node.op_type == "LabelEncoder" and "values_int64s" in view.attributes:
        return TensorProto.INT64
    single = node.domain == "ai.onnx.ml" and node.op_type not in _KEEP_THEIR_TYPE
    return TensorProto.FLOAT if single else int(view.get("to", view.element))


def _shape(entry: onnx.ValueInfoProto) -> list[int]:
    """The input's shape, where a dynamic batch is one."""
    kind = entry.type.tensor_type
    if kind.elem_type not in _INPUT_TYPES:
        raise InputError(
            f"input {entry.name!r} is not a tensor of float32, float64, int32, int64 or text; export it as one"
        )
    shape = [max(dimension.dim_value, 0) for dimension in kind.shape.dim]
    if not kind.HasField("shape") or 0 in shape[1:]:
        raise InputError(f"input {entry.name!r} has no fixed size; export it with only the batch axis dynamic")
    return [length or 1 for length in shape]


def _attributes(node: onnx.NodeProto, opsets: dict[str, int], folder: Path) -> dict[str, Any]:
    """Refuses an attribute that the standard does not have: to ignore it might change the function."""
    domain = _domain(node.domain)
    if domain not in opsets:
        raise InputError("the file names no operator set for it; export the model again")
    if node.op_type == "CDist":  # it is no part of the standard
        return {attribute.name: attribute.s for attribute in node.attribute if attribute.name == "metric"}
    # Some converters declare operator set 1 for operators that came later.
    version = opsets[domain] if onnx.defs.has(node.op_type, opsets[domain], domain) else onnx.defs.onnx_opset_version()
    schema = onnx.defs.get_schema(node.op_type, version, domain)
    if not schema.min_input <= len(node.input) <= schema.max_input:
        raise InputError(f"it has {len(node.input)} inputs, which does not fit the operator; export the model again")
    known: dict[str, Any] = schema.attributes
    found = {}
    for attribute in node.attribute:
        if attribute.name not in known or attribute.type != int(known[attribute.name].type):
            raise InputError(f"the attribute {attribute.name!r} is unknown or of the wrong type; export it again")
        value = onnx.helper.get_attribute_value(attribute)
        if attribute.type == AttributeProto.TENSOR:
            value = _tensor(value, folder, node.op_type == "TreeEnsemble")
        found[attribute.name] = value
    return found


def _tensor(tensor: TensorProto, folder: Path, allow_nan: bool = False) -> Tensor:
    with located(f"tensor {tensor.name!r}"):
        check_size(tensor.dims, MAX_WEIGHTS)
        if uses_external_data(tensor):
            tensor.raw_data = _external_bytes(tensor, folder)
            tensor.data_location = TensorProto.DEFAULT
        array = numpy_helper.to_array(tensor)
        if array.dtype.kind not in "fiub":
            raise InputError(f"elements of type {array.dtype} are not supported; export the model in float32")
        if not allow_nan and np.isnan(array).any():
            raise InputError("it holds NaN; train or export the model again")
        return array


def _external_bytes(tensor: TensorProto, folder: Path) -> bytes:
    entries = {entry.key: entry.value for entry in tensor.external_data}
    location = entries["location"]
    file = (folder / location).resolve()
    if not file.is_relative_to(folder.resolve()):
        raise InputError(f"its weight file {location!r} is outside the model's folder; keep the two together")
    if not file.is_file():
        raise InputError(f"its weight file {location!r} is missing; copy it into the model's folder")
    length = prod(tensor.dims) * onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
    with file.open("rb") as stream:
        stream.seek(int(entries.get("offset", 0)))
        data = stream.read(max(length, 0))
    if len(data) != length or int(entries.get("length", length)) != length:
        raise InputError(f"its weight file {location!r} does not fit the model; copy or export both again")
    return data

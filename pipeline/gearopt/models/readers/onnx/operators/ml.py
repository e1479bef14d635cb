"""The operators of the domain ai.onnx.ml, but for trees: scalers, encoders, linear models, support vector machines."""

import numpy as np

from gearopt.errors import InputError
from gearopt.models.readers.onnx.node import Node, Operator
from gearopt.models.readers.onnx.operators.shapes import concatenate
from gearopt.models.readers.parts import activations, kernel_sums
from gearopt.models.readers.parts.categories import one_hot
from gearopt.models.readers.parts.links import linked
from gearopt.models.readers.parts.tensors import Tensor, add, lift, subtract

_LINKS = {b"NONE": "identity", b"LOGISTIC": "sigmoid", b"SOFTMAX": "softmax"}


def rows(node: Node) -> Tensor:
    return lift(node.x).reshape(-1, node.x.shape[-1])


def require_no_transform(node: Node) -> None:
    if node.get("post_transform", 0) not in (b"NONE", 0):
        raise InputError("a post_transform is not supported; export the raw scores")


def link_of(node: Node) -> str:
    """Of a classifier."""
    if (name := node.get("post_transform", b"NONE")) not in _LINKS:
        raise InputError(f"the post_transform {name.decode()!r} is not supported; export LOGISTIC, SOFTMAX or NONE")
    return _LINKS[name]


def _linear(node: Node, outputs: int) -> Tensor:
    weights = np.array(node.attributes["coefficients"]).reshape(outputs, -1)
    return add(node.builder.matmul(rows(node), weights.T), node.get("intercepts") or 0)


def _linear_regressor(node: Node) -> Tensor:
    require_no_transform(node)
    return _linear(node, node.get("targets", 1))


def _linear_classifier(node: Node) -> list[Tensor]:
    if len(node.attributes["coefficients"]) != len(node.classes) * node.x.shape[-1]:
        raise InputError("it needs weights for each class; export the model with skl2onnx")
    return [np.array(0), linked(node.builder, link_of(node), _linear(node, len(node.classes)))]


def _support_vectors(node: Node) -> Tensor:
    require_no_transform(node)
    if node.get("one_class"):
        raise InputError("a one-class machine is not supported; export a regressor")
    weights, shift = np.array([node.attributes["coefficients"]]), node.attributes["rho"][0]
    if not node.get("n_supports"):
        return add(node.builder.matmul(rows(node), weights.T), shift)
    points = np.reshape(node.attributes["support_vectors"], (node.attributes["n_supports"], node.x.shape[-1]))
    kernel = (node.get("kernel_type", b"LINEAR").decode().lower(), *node.get("kernel_params", [0, 0, 0]))
    return add(np.stack([kernel_sums.named(node.builder, x, points, weights, *kernel) for x in rows(node)]), shift)


def _feature_extractor(node: Node) -> Tensor:
    return np.atleast_2d(node.x[..., np.ravel(node.integers(1))])


def _vectorizer(node: Node) -> Tensor:
    parts = [part.reshape(-1, part.shape[-1]) for part in node.inputs]
    if [part.shape[1] for part in parts] != node.attributes["inputdimensions"]:
        raise InputError("inputdimensions differs from the inputs' sizes; export the model again")
    return concatenate([lift(part) for part in parts], 1)


def _normalizer(node: Node) -> Tensor:
    order = {b"L1": 1, b"L2": 2}.get(node.get("norm"))
    if order is None:
        raise InputError("only the norms L1 and L2 are supported")
    return activations.unit_norm(node.builder, node.x, -1, order, node.place)


def _one_hot(node: Node, prefix: str = "cats_") -> Tensor:
    (labels,) = (value for name, value in node.attributes.items() if name.startswith(prefix))
    labels = [np.float32(label) if isinstance(label, float) else label for label in labels]
    return np.stack([one_hot(node.builder, x, labels) for x in lift(node.x).flat]).reshape(*node.x.shape, -1)


def _label_encoder(node: Node) -> Tensor:
    values = node.get("values_floats", node.get("values_int64s"))
    if values is None:
        raise InputError("only an encoder from labels to numbers is supported")
    return node.builder.matmul(_one_hot(node, "keys_"), np.array(values, dtype=np.float64))


OPERATORS: dict[str, Operator] = {
    "Scaler": lambda n: n.builder.multiply(subtract(n.x, n.get("offset", 0)), n.get("scale", 1)),
    "Normalizer": _normalizer,
    "OneHotEncoder": _one_hot,
    "LabelEncoder": _label_encoder,
    "LinearRegressor": _linear_regressor,
    "LinearClassifier": _linear_classifier,
    "SVMRegressor": _support_vectors,
    "ArrayFeatureExtractor": _feature_extractor,
    "FeatureVectorizer": _vectorizer,
    "ZipMap": lambda n: n.x,
}

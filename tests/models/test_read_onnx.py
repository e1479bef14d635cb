"""The ONNX reader against onnxruntime and PyTorch."""

import itertools
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from gearopt.errors import InputError
from gearopt.models.exact import enclose, evaluate
from gearopt.models.load import read_model
from gearopt.models.readers.parts.tensors import rounded_root
from reading import FIXTURES, assert_matches_runtime, assert_matches_source, node, outline, predict, unpack, write_onnx

ML = "ai.onnx.ml"
RANDOM = np.random.default_rng(1)
CONSTANTS = {
    "W": RANDOM.normal(size=(3, 3)),
    "V": RANDOM.normal(size=(3, 3)),
    "b": [0.3, 0.0, -1.1],
    "positive": [0.7, 1.3, 2.9],
    "low": -0.4,
    "high": 0.9,
    "powers": [2.0, 3.0, -1.0],
    "half": 0.5,
    "order": [2, 0, -1, 1],
    "zero": [0],
    "one": [1],
    "back": [-1],
    "far": [-99],
    "sizes": [1, 2],
    "column": [0, -1, 1],
    "grid": [2, 3],
    "margins": [0, 1, 0, 2],
}


def steps(*lines):
    """Nodes from "output = Op input ...", optionally paired with attributes."""
    nodes = []
    for line in lines:
        text, attributes = (line, {}) if isinstance(line, str) else line
        outputs, call = text.split(" = ")
        op, *inputs = ("" if word == "_" else word for word in call.split())
        nodes.append(node(op, inputs, outputs.split(), **attributes))
    return nodes


UNARY = ("Relu", "Abs", "Sigmoid", "Tanh", "Softplus", "Exp", "Sin", "Cos", "Neg", "Reciprocal", "LeakyRelu", "Elu")
UNARY += ("Selu", "HardSigmoid", "Softmax", "LogSoftmax", "Identity", "Dropout", "Flatten", "Transpose", "Squeeze")
UNARY += ("ReduceSum", "ReduceMean", "ReduceMax", "ReduceMin", "ReduceProd", "ReduceL1", "ReduceL2", "ReduceSumSquare")
UNARY += ("Erf", "HardSwish", "Softsign", "LpNormalization")
BINARY = ("Add", "Sub", "Mul", "Div", "Min", "Max", "Sum", "Mean")
COMPARISONS = ("Less", "LessOrEqual", "Greater", "GreaterOrEqual", "Equal")
GRAPHS = {
    **{op: ["h = MatMul x W", f"y = {op} h"] for op in UNARY},
    **{
        f"{op} {operands}": ["h = MatMul x W", f"y = {op} {operands}"]
        for op in BINARY
        for operands in ("h positive", "positive h", "h x", "x x")
    },
    "three operands": ["h = Max x b low", "y = Min h positive x"],
    "weights on the left": ["t = Transpose x", "y = MatMul W t"],
    "vector weights": ["y = MatMul x b"],
    "two variable matrices": ["t = Transpose x", "y = MatMul t x"],
    "computed weights": ["w = Div W positive", "v = MatMul w V", "y = MatMul x v"],
    "skip connection": ["h = Gemm x W b", "r = Relu h", "s = Add r x", "t = Relu s", "u = Add t s", "y = Gemm u V b"],
    "leaky then dense": ["h = Gemm x W b", ("r = LeakyRelu h", {"alpha": 0.3}), "y = Gemm r V"],
    "PRelu": ["y = PRelu x b"],
    "Clip": ["y = Clip x low high"],
    "Clip above": ["y = Clip x _ high"],
    "Clip with crossed ends": ["y = Clip x high low"],
    "Pow": ["y = Pow x powers"],
    "constant base": ["y = Pow positive x"],
    "any exponent": ["e = Exp x", "h = Pow e high", "t = Tanh x", "y = Pow h t"],
    "LayerNormalization": [("y = LayerNormalization x positive b", {"epsilon": 0.1})],
    **{op: ["h = MatMul x W", f"c = {op} h x", "y = Where c h b"] for op in COMPARISONS},
    "logic": ["p = Less x low", "q = Less b x", "n = Not p", "a = And n q", "o = Or a p", ("y = Cast o", {"to": 1})],
    "missing values": ["m = IsNaN x", "y = Where m b x"],
    "Binarizer": [("y = Binarizer x", {"domain": ML, "threshold": 0.3})],
    "low softplus guard": ["c = Greater x half", "s = Softplus x", "y = Where c x s"],
    "Pad": ["y = Pad x margins half"],
    "unsorted": ["y = Add h r", "r = Relu h", "h = MatMul x W"],
    "roots": ["a = Abs x", "r = Pow a half", "s = Sqrt r", "c = Sqrt positive", "l = Log s", "y = Div l c"],
    "BatchNormalization": [("y = BatchNormalization x b positive powers positive", {"epsilon": 0.01})],
    "Scaler": [("y = Scaler x", {"domain": ML, "offset": [1.0, 2.0, 3.0], "scale": [0.5, 0.1, 3.0]})],
    "Cast": [("h = Cast x", {"to": TensorProto.DOUBLE}), "g = CastLike b h", "y = Add h g"],
    "Constant": [("c = Constant", {"value_floats": [1.0, 2.5, 3.0]}), "y = Mul c x"],
    "Concat": ["r = Relu x", "c = Unsqueeze b zero", ("y = Concat r c x", {"axis": -1})],
    "Gather": [("y = Gather x order", {"axis": 1})],
    "Slice backwards": ["y = Slice x back far one back"],
    "Slice from before the start": ["y = Slice x far far one back"],
    "Split": [("p q = Split x sizes", {"axis": 1}), "y = Sub p q"],
    "Reshape": ["h = Reshape x column", "y = Add h b"],
    "computed shape": ["s = Shape x", "t = Mul s one", "u = Div t one", "z = ConstantOfShape u", "y = Sub z x"],
    "Expand": ["h = Expand x grid", ("y = Softmax h", {"axis": 0})],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_operators_match_the_runtime(name, tmp_path):
    assert_matches_runtime(write_onnx(tmp_path, steps(*GRAPHS[name]), CONSTANTS))


@pytest.mark.parametrize(
    "line",
    [
        ("y = Clip x", {"min": -0.5}),
        ("y = Slice x", {"starts": [1], "ends": [9], "axes": [2]}),
        ("y = Unsqueeze x", {"axes": [0, 2]}),
        ("y = ReduceSum x", {"axes": [1], "keepdims": 0}),
        "y = Softmax x",
    ],
)
def test_old_operator_sets_match_the_runtime(line, tmp_path):
    assert_matches_runtime(write_onnx(tmp_path, steps(line), inputs={"x": [1, 2, 3]}, opset=9))


@pytest.mark.parametrize(
    ("trans_a", "trans_b", "element"), list(itertools.product((0, 1), (0, 1), (TensorProto.FLOAT, TensorProto.DOUBLE)))
)
def test_gemm_with_every_attribute(trans_a, trans_b, element, tmp_path):
    gemm = node("Gemm", ["x", "W", "b"], ["y"], transA=trans_a, transB=trans_b, alpha=0.3, beta=-1.7)
    inputs = {"x": [3, 2] if trans_a else [2, 3]}
    assert_matches_runtime(write_onnx(tmp_path, [gemm], CONSTANTS, inputs, element=element))


def test_gemm_on_more_than_two_axes_follows_operator_set_29(tmp_path):
    gemm = node("Gemm", ["x", "W", "b"], ["y"], transA=1)
    path = write_onnx(tmp_path, [gemm], CONSTANTS, {"x": [2, 3, 2]}, opset=29, element=TensorProto.DOUBLE)
    x = np.arange(12.0).reshape(2, 3, 2)
    expected = np.einsum("bkm,kn->bmn", x, CONSTANTS["W"]) + CONSTANTS["b"]
    assert predict(read_model(path), [x.ravel()])[0] == pytest.approx(expected.ravel())


@pytest.mark.parametrize("line", ["y = Gelu x", ("y = Gelu x", {"approximate": "tanh"}), "y = Mish x"])
def test_newer_activations_match_the_runtime(line, tmp_path):
    assert_matches_runtime(write_onnx(tmp_path, steps(line), opset=20))


@pytest.mark.parametrize(
    ("shape", "kernel", "line"),
    [
        ([1, 2, 7], (3, 2, 3), ("y = Conv x K b", {"pads": [2, 1], "strides": [2], "dilations": [2]})),
        ([2, 4, 5], (6, 2, 2), ("y = Conv x K", {"group": 2, "auto_pad": "SAME_LOWER"})),
        ([1, 1, 4, 5], (3, 1, 2, 3), ("y = Conv x K b", {"auto_pad": "SAME_UPPER", "strides": [1, 2]})),
        ([1, 2, 7], (), ("y = MaxPool x", {"kernel_shape": [3], "strides": [2], "pads": [1, 1]})),
        ([1, 2, 7], (), ("y = AveragePool x", {"kernel_shape": [3], "pads": [1, 2]})),
        ([1, 2, 7], (), ("y = AveragePool x", {"kernel_shape": [3], "pads": [1, 2], "count_include_pad": 1})),
        ([1, 2, 2, 3], (), "y = GlobalAveragePool x"),
    ],
)
def test_windows_match_the_runtime(shape, kernel, line, tmp_path):
    constants = {"K": np.random.default_rng(0).normal(size=kernel), "b": CONSTANTS["b"]}
    assert_matches_runtime(write_onnx(tmp_path, steps(line), constants, {"x": shape}))


def test_a_choice_between_branches_that_meet_is_a_kink(tmp_path):
    lines = ["h = Gemm x W b", "c = Greater h nought", "l = Mul h half", "y = Where c h l"]
    assert "gate" not in outline(
        assert_matches_runtime(write_onnx(tmp_path, steps(*lines), CONSTANTS | {"nought": 0.0}))
    )


def test_a_fixed_batch_is_one_sample_unless_all_its_rows_are_expected(tmp_path):
    nodes = steps("h = Gemm x W b", "r = Reshape h batch", "y = Relu r")
    path = write_onnx(tmp_path, nodes, CONSTANTS | {"batch": [4, 3, 1]}, {"x": [4, 3]})
    whole, x = assert_matches_runtime(path), np.arange(12.0) - 5
    assert read_model(path, inputs=12).graph.inputs == 12
    assert predict(read_model(path, inputs=3), x.reshape(4, 3)).ravel().tolist() == predict(whole, [x])[0].tolist()


def test_a_sum_of_many_inputs(tmp_path):
    assert_matches_runtime(write_onnx(tmp_path, steps("y = ReduceSum x"), inputs={"x": ["n", 100]}))


def test_a_scaled_relu_network_is_alternating_layers_even_with_a_zero_bias(tmp_path):
    lines = ["c = Sub x b", "s = Div c positive", "m = MatMul s W", "h = Add m b"]
    lines += ["n = BatchNormalization h positive b b positive", "r = Relu n", "g = Gemm r V b", "t = Relu g"]
    model = assert_matches_runtime(write_onnx(tmp_path, steps(*lines, "o = Gemm t W", "y = Add o b"), CONSTANTS))
    assert outline(model) == ["Affine", "relu", "Affine", "relu", "Affine"]
    assert model.input_names is model.output_names is None


def test_constant_arithmetic_does_not_round(tmp_path):
    nodes = steps("w = Div W positive", "c = Sub x b", "y = MatMul c w")
    model = read_model(write_onnx(tmp_path, nodes, CONSTANTS, element=TensorProto.DOUBLE))
    exact = np.vectorize(Fraction)
    point = [Fraction(1, 3), Fraction(2, 7), Fraction(5)]
    expected = (point - exact(CONSTANTS["b"])) @ (exact(CONSTANTS["W"]) / exact(CONSTANTS["positive"]))
    assert evaluate(model.graph, point, model.outputs) == [(y, y) for y in expected]


def test_roots_of_constants_are_correctly_rounded():
    halfway = Fraction(2**53 + 1) ** 2
    values = [halfway, halfway + Fraction(1, 10**60), *(1 / Fraction(x) for x in np.random.default_rng(0).random(300))]
    with localcontext(prec=200):
        assert [rounded_root(v) for v in values] == [
            float((Decimal(v.numerator) / v.denominator).sqrt()) for v in values
        ]


@pytest.mark.parametrize(("op", "ceiling"), [("Softmax", 1), ("LogSoftmax", 0)])
def test_softmax_is_defined_on_wide_intervals(op, ceiling, tmp_path):
    model = read_model(write_onnx(tmp_path, steps(f"y = {op} x")))
    known = enclose(model.graph, [(Fraction(-5000), Fraction(5000))] * 3, model.outputs)
    assert [float(known[y][1]) for y in model.outputs] == pytest.approx([ceiling] * 3)


def test_several_scalar_inputs_and_outputs_have_names(tmp_path):
    nodes = steps("eye = Sub drive term", "power = Relu term")
    path = write_onnx(tmp_path, nodes, inputs={"drive": ["n", 1], "term": ["n", 1]}, outputs=["power", "eye"])
    model = assert_matches_runtime(path)
    assert (model.input_names, model.output_names) == (("drive", "term"), ("power", "eye"))


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("*.onnx")))
def test_exported_files_match_their_source(name):
    assert_matches_source(FIXTURES / name)


def stump(mode, threshold, **changes):
    attributes = {
        "nodes_treeids": [0, 0, 0],
        "nodes_nodeids": [0, 1, 2],
        "nodes_modes": [mode, "LEAF", "LEAF"],
        "nodes_featureids": [0, 0, 0],
        "nodes_values": [threshold, 0.0, 0.0],
        "nodes_truenodeids": [2, 0, 0],
        "nodes_falsenodeids": [1, 0, 0],
        "target_treeids": [0, 0, 0, 0],
        "target_nodeids": [1, 2, 2, 1],
        "target_ids": [0, 0, 1, 1],
        "target_weights": [1.0, 2.0, 5.0, -3.0],
        "base_values": [0.5, 0.25],
        "n_targets": 2,
    }
    return node("TreeEnsembleRegressor", ["x"], ["y"], domain=ML, **attributes | changes)


def around(threshold):
    """The neighbouring float32 values, the midpoints between them, and the float64 values beside those."""
    center = np.float32(threshold)
    singles = np.array([np.nextafter(center, np.float32(-9)), center, np.nextafter(center, np.float32(9))], float)
    marks = np.concatenate([singles, (singles[1:] + singles[:-1]) / 2, [threshold]])
    return np.concatenate([marks, np.nextafter(marks, -9), np.nextafter(marks, 9)])[:, None]


@pytest.mark.parametrize("element", [TensorProto.FLOAT, TensorProto.DOUBLE])
@pytest.mark.parametrize("mode", ["BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT", "BRANCH_EQ", "BRANCH_NEQ"])
def test_tree_comparisons_at_the_threshold(mode, element, tmp_path):
    for threshold in (0.1, -0.7, 0.0, 2.0):
        path = write_onnx(tmp_path, [stump(mode, threshold)], inputs={"x": ["n", 1]}, element=element)
        assert_matches_runtime(path, around(threshold))


BEFORE_A_TEST = {
    "cast up": [("z = Cast x", {"to": TensorProto.DOUBLE})],
    "cast down and up": [("f = Cast x", {"to": TensorProto.FLOAT}), ("z = Cast f", {"to": TensorProto.DOUBLE})],
    "scaler": [("z = Scaler x", {"domain": ML, "offset": [0.3], "scale": [-1.7]})],
    "arithmetic": ["s = Sub high x", "d = Div s low", "c = Clip d low", "n = Neg c", "z = Mul n high"],
}


@pytest.mark.parametrize("element", [TensorProto.FLOAT, TensorProto.DOUBLE])
@pytest.mark.parametrize("name", BEFORE_A_TEST)
def test_a_tree_behind_rounded_steps_flips_where_the_runtime_does(name, element, tmp_path):
    for mode, threshold in itertools.product(("BRANCH_LEQ", "BRANCH_LT"), (0.1, -0.7)):
        (tree := stump(mode, threshold)).input[0] = "z"
        path = write_onnx(tmp_path, [*steps(*BEFORE_A_TEST[name]), tree], CONSTANTS, {"x": ["n", 1]}, element=element)
        model = assert_matches_runtime(path, around(read_model(path).graph.blocks[0].trees.threshold[0]))
        assert predict(model, [[-9]]).tolist() != predict(model, [[9]]).tolist()


@pytest.mark.parametrize("op", COMPARISONS)
def test_a_comparison_with_a_constant_flips_where_the_runtime_does(op, tmp_path):
    nodes = steps(f"c = {op} x high", "y = Where c half low")
    assert_matches_runtime(write_onnx(tmp_path, nodes, CONSTANTS, {"x": ["n", 1]}), around(0.9))


def test_the_released_reading_stays_as_it_was(tmp_path):
    (tree := stump("BRANCH_LT", 0.1)).input[0] = "z"
    path = write_onnx(tmp_path, [*steps(*BEFORE_A_TEST["cast up"]), tree], inputs={"x": ["n", 1]})
    assert [predict(read_model(path, released=old), [[0.1]])[0, 0] for old in (True, False)] == [2.5, 1.5]


def test_the_newer_tree_ensemble(tmp_path):
    ensemble = node(
        *("TreeEnsemble", ["x"], ["y"]),
        domain=ML,
        n_targets=2,
        aggregate_function=0,
        tree_roots=[0, 2],
        nodes_modes=numpy_helper.from_array(np.array([0, 3, 6], np.uint8)),
        membership_values=numpy_helper.from_array(np.array([1, 3, np.nan], np.float32)),
        nodes_featureids=[0, 1, 2],
        nodes_splits=numpy_helper.from_array(np.array([0.2, -0.3, 0.5], np.float32)),
        nodes_truenodeids=[1, 0, 3],
        nodes_trueleafs=[0, 1, 1],
        nodes_falsenodeids=[2, 1, 0],
        nodes_falseleafs=[1, 1, 1],
        leaf_targetids=[0, 1, 0, 1],
        leaf_weights=numpy_helper.from_array(np.array([1, 2, 4, 8], np.float32)),
    )
    points = np.array([*itertools.product((0, 1), (-1, 0), (1, 2, 3))], float)
    assert_matches_runtime(write_onnx(tmp_path, [ensemble], opset=21, ml=5), points)


def test_local_functions_are_inlined(tmp_path):
    path = write_onnx(tmp_path, [node("Layer", ["x", "W"], ["y"], domain="local")], CONSTANTS)
    model = onnx.load(path)
    body = steps("h = MatMul a w", "out = Tanh h")
    model.functions.append(helper.make_function("local", "Layer", ["a", "w"], ["out"], body, model.opset_import))
    model.opset_import.append(helper.make_opsetid("local", 1))
    onnx.save(model, path)
    assert_matches_runtime(path)


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (steps(("y = LSTM x W", {"name": "first"})), "LSTM node 'first': this operator is not supported"),
        (steps("unused = Floor x", "y = Relu x"), "Floor node 1"),
        (steps(("y = Relu x", {"domain": "com.example"})), "com.example.Relu node 1"),
        (steps(("y = Relu x", {"ceiling": 6.0})), "attribute 'ceiling'"),
        (steps("y = Relu x W"), "Relu node 1: it has 2 inputs"),
        (steps("y = Relu x", "y = Abs x"), "'y' is defined twice"),
        (steps("y = MatMul x nan"), "tensor 'nan': it holds NaN"),
        (steps("y = Add x infinite"), "Add node 1: the model holds inf"),
        (steps("y = MatMul x short"), "MatMul node 1: shapes .* count of inputs"),
        (steps("y = Div x b"), "Div node 1: .*division by zero"),
        (steps(("y = Cast x", {"to": TensorProto.INT64})), "cast to INT64"),
        (steps(("y = Cast x", {"to": TensorProto.FLOAT16})), "cast to FLOAT16"),
        (steps("y = Dropout x half yes"), "training mode"),
        (steps(("y = BatchNormalization x b b b positive", {"training_mode": 1})), "training mode"),
        (steps("y = Pow low x"), "base must be positive"),
        (steps("y = Relu h", "h = Relu y"), "no earlier node computes"),
        (steps("y = Gather W x"), "constant of whole numbers"),
        (steps("y = Relu nowhere"), "no earlier node computes 'nowhere'"),
        (steps("y = ConstantOfShape huge"), "the limit is"),
        ([stump("BRANCH_ODD", 1.0)], "BRANCH_ODD"),
        ([stump("BRANCH_LT", 1.0, post_transform="PROBIT")], "post_transform"),
        ([stump("BRANCH_LT", 1.0, aggregate_function="MAX")], "'MAX'"),
        ([stump("BRANCH_LT", 1.0, nodes_truenodeids=[0, 0, 0])], "do not form trees"),
        ([stump("BRANCH_LT", 1.0, nodes_featureids=[3, 0, 0])], "feature beyond"),
        ([stump("BRANCH_LT", float("nan"))], "NaN"),
    ],
)
def test_refusals_name_the_file_and_cause(nodes, message, tmp_path):
    odd = {"nan": [np.nan] * 3, "infinite": np.inf, "short": [1.0, 2.0], "yes": True, "huge": [10**6, 10**6]}
    used = {name for entry in nodes for name in entry.input}
    path = write_onnx(tmp_path, nodes, {name: value for name, value in (CONSTANTS | odd).items() if name in used})
    with pytest.raises(InputError, match=rf"model\.onnx: .*{message}"):
        read_model(path)


@pytest.mark.parametrize("shape", [["n", "m"], [1, "m"], [1, "m", 3], None])
def test_only_the_batch_axis_may_be_dynamic(shape, tmp_path):
    with pytest.raises(InputError, match="input 'x' has no fixed size"):
        read_model(write_onnx(tmp_path, steps("y = Relu x"), inputs={"x": shape}))


def test_external_weights_must_be_whole_and_in_the_folder(tmp_path):
    folder = tmp_path / "model"
    folder.mkdir()
    path = unpack("torch_tanh_dynamo.onnx", folder)
    weights = folder / f"{path.name}.data"
    outside = weights.rename(tmp_path / weights.name)
    with pytest.raises(InputError, match="is missing"):
        read_model(path)
    weights.write_bytes(outside.read_bytes()[:-4])
    with pytest.raises(InputError, match="does not fit"):
        read_model(path)
    weights.unlink()
    weights.symlink_to(outside)
    model = onnx.load(path, load_external_data=False)
    for location in (weights.name, f"../{weights.name}", str(outside)):
        for entry in (e for tensor in model.graph.initializer for e in tensor.external_data if e.key == "location"):
            entry.value = location
        path.write_bytes(model.SerializeToString())
        with pytest.raises(InputError, match="outside the model's folder"):
            read_model(path)

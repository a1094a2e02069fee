"""Each operator's forward pass against onnxruntime."""

import itertools

import numpy as np
import pytest
from onnx import TensorProto

from sklearn_si.saliency._cursor import forward
from sklearn_si.saliency._graph import MOVING, Graph
from sklearn_si.saliency._layers import Builder
from sklearn_si.saliency._node import Node, Variable
from sklearn_si.saliency._operators import OPERATORS
from tests.saliency.networks import Model, runtime

SHAPE = (4, 7, 6)
RNG = np.random.default_rng(0)


def normal(*shape):
    return RNG.normal(size=shape)


def case(operator, *inputs, opset=19, **attributes):
    """Describe one node. An input may be a function that adds nodes before it."""
    return pytest.param(operator, inputs, attributes, opset, id=operator)


def rows(m):
    return m("Reshape", "x", [28, 6])


def vector(m):
    return m("Reshape", "x", [-1])


def shuffled(m):
    return m("Gather", "x", [2, 0, 3, 1], axis=1)


def halved(m):
    return m("Slice", "x", [0], [2], [1])


def rectified(m):
    return m("Relu", "x")


def flat_shape(m):
    return m("Concat", m("Slice", m("Shape", "x"), [0], [1]), [-1], axis=0)


WINDOWS = [
    {},
    {"strides": [2, 3]},
    {"pads": [1, 0, 2, 1]},
    {"dilations": [2, 3], "pads": [1, 1, 1, 1], "strides": [2, 1]},
    {"auto_pad": "SAME_UPPER", "strides": [2, 1]},
    {"auto_pad": "SAME_LOWER", "strides": [2, 1]},
    {"auto_pad": "VALID", "strides": [2, 2]},
]
POOLS = [
    *WINDOWS,
    {"ceil_mode": 1, "strides": [3, 3]},
    {"ceil_mode": 1, "strides": [4, 2], "pads": [1, 1, 1, 1]},
]
CONVENTIONS = [
    "half_pixel",
    "half_pixel_symmetric",
    "pytorch_half_pixel",
    "align_corners",
    "asymmetric",
]
RESAMPLING = [{"mode": "linear"}] + [
    {"nearest_mode": mode} for mode in ("floor", "ceil", "round_prefer_floor", "round_prefer_ceil")
]
TARGETS = [([1, 1, 2, 1.7],), ([1, 1, 0.6, 0.5],), ("", [1, 4, 4, 15]), ("", [1, 4, 16, 4])]
CASES = [
    *(case("Conv", "x", normal(5, 4, 3, 2), normal(5), **window) for window in WINDOWS),
    case("Conv", "x", normal(6, 2, 3, 3), group=2),
    case("Conv", shuffled, normal(8, 1, 3, 3), normal(8), group=4),
    case("Conv", shuffled, normal(3, 4, 1, 1)),
    case("Conv", lambda m: m("Reshape", "x", [2, 2, 42]), normal(3, 2, 5), strides=[2]),
    *(case("ConvTranspose", "x", normal(4, 5, 3, 2), normal(5), **window) for window in WINDOWS),
    case("ConvTranspose", "x", normal(4, 3, 3, 3), group=2, strides=[2, 2], output_padding=[1, 0]),
    case("ConvTranspose", "x", normal(4, 1, 3, 3), strides=[2, 2], output_shape=[14, 10]),
    case("ConvTranspose", "x", normal(4, 1, 2, 2), strides=[3, 3], output_shape=[21, 18]),
    *(case("MaxPool", "x", kernel_shape=[3, 2], **window) for window in POOLS),
    *(
        case("AveragePool", "x", kernel_shape=[3, 2], count_include_pad=counted, **window)
        for window in POOLS
        for counted in (0, 1)
    ),
    case("AveragePool", "x", kernel_shape=[7, 6]),
    case("GlobalAveragePool", shuffled),
    case("GlobalMaxPool", shuffled),
    *(
        case("Resize", "x", "", *target, coordinate_transformation_mode=convention, **resampling)
        for target, convention, resampling in itertools.product(TARGETS, CONVENTIONS, RESAMPLING)
    ),
    *(
        case("Resize", "x", "", "", [1, 4, 1, 1], coordinate_transformation_mode=c, mode="linear")
        for c in CONVENTIONS
    ),
    case("Resize", "x", "", [2.0, 3.0], axes=[3, 2], mode="linear"),
    case("Resize", "x", np.zeros(0), np.zeros(0), [1, 4, 9, 9], mode="linear", opset=11),
    case("Gemm", rows, normal(6, 3)),
    case("Gemm", rows, normal(3, 28), normal(3), transA=1, transB=1, alpha=0.5, beta=2.0),
    case("Gemm", normal(3, 28), rows, normal(3, 1)),
    case("Gemm", normal(6, 3), rows, normal(1), transA=1, transB=1),
    case("MatMul", "x", normal(6, 3)),
    case("MatMul", "x", normal(6)),
    case("MatMul", normal(3, 7), "x"),
    case("MatMul", normal(7), "x"),
    case("MatMul", vector, normal(168, 2)),
    case("MatMul", normal(2, 168), vector),
    *(case(operator, "x") for operator in ("Relu", "LeakyRelu", "Abs", "Neg", "Identity", "Clip")),
    case("MatMul", "x", normal(4, 6, 2)),
    case("MatMul", normal(4, 2, 7), "x"),
    case("MatMul", vector, normal(3, 168, 2)),
    case("MatMul", normal(3, 2, 168), vector),
    case("Einsum", "x", normal(4), equation="bchw,c->bhw"),
    case("Einsum", normal(3, 4), "x", equation="kc, ...chw -> ...khw"),
    case("Einsum", rows, normal(6, 2), equation="zj,ja"),
    case("Einsum", "x", equation="bchw->bwc"),
    case("HardSigmoid", "x"),
    case("HardSigmoid", "x", alpha=-0.7, beta=0.4),
    case("CumSum", "x", -1),
    case("CumSum", "x", 1, exclusive=1, reverse=1),
    case("Where", normal(7, 6) > 0, "x", 0.5),
    case("Where", normal(4, 1, 1) > 0, rectified, "x"),
    case("ScatterND", "x", [[0, 2], [0, -1]], lambda m: m("Reshape", halved(m), [2, 7, 6])),
    case("LeakyRelu", shuffled, alpha=1.5),
    case("PRelu", "x", normal(4, 1, 1)),
    case("Clip", "x", -0.5, 0.75),
    case("Clip", "x", "", 0.25),
    case("Clip", "x", 0.5, -0.5),
    case("BatchNormalization", "x", *normal(3, 4), 1 + normal(4) ** 2, epsilon=0.1),
    case("BatchNormalization", rows, *normal(3, 6), 1 + normal(6) ** 2),
    *(
        case(operator, "x", *axes, **attributes)
        for operator in ("ReduceMean", "ReduceSum", "ReduceMax", "ReduceMin", "ReduceL1")
        for axes in ([], [[-1, -2]], [[1]], [[0, 2]])
        for attributes in ({}, {"keepdims": 0})
    ),
    case("ReduceSum", "x", noop_with_empty_axes=1),
    case("ReduceMean", "x", axes=[2, 3], opset=13),
    *(case(operator, "x", normal(4, 1, 6)) for operator in ("Add", "Sub", "Mul", "Div")),
    *(case(operator, normal(2, 1, 1, 1), "x") for operator in ("Add", "Sub", "Mul")),
    *(case(operator, 0.5, "x", shuffled) for operator in ("Max", "Min", "Sum", "Mean")),
    case("Add", "x", rectified),
    case("Sub", "x", lambda m: m("GlobalAveragePool", "x")),
    case("Concat", "x", rectified, normal(1, 2, 7, 6), axis=1),
    case("Concat", "x", shuffled, axis=-1),
    *(
        case("Pad", "x", pads, mode=mode)
        for mode in ("constant", "reflect", "edge", "wrap")
        for pads in ([0, 0, 1, 2, 0, 0, 3, 0], [0, 1, -1, 2, 0, 0, 1, -2])
    ),
    case("Pad", "x", [1, 2, 0, 1], 2.5, [-1, 1]),
    case("Cast", "x", to=TensorProto.DOUBLE),
    case("CastLike", "x", rectified),
    case("CastLike", "x", 1.0),
    case("Dropout", "x", 0.5),
    case("Flatten", "x", axis=2),
    case("Reshape", "x", [0, 2, -1]),
    case("Reshape", "x", flat_shape),
    case("Squeeze", "x", [0]),
    case("Squeeze", "x", axes=[0], opset=11),
    case("Unsqueeze", "x", [-1, 1]),
    case("Unsqueeze", "x", axes=[3, 0], opset=11),
    case("Unsqueeze", "x", axes=[-1, -2], opset=11),
    case("Squeeze", lambda m: m("Reshape", "x", [1, 4, 1, 42, 1]), axes=[2, 0], opset=11),
    case("Squeeze", lambda m: m("Reshape", "x", [1, 4, 1, 42, 1]), axes=[-3, -1], opset=11),
    case("Squeeze", "x", opset=11),
    case("Mul", "x", lambda m: m("Softmax", normal(4, 7, 6)), opset=11),
    case("Mul", "x", lambda m: m("LogSoftmax", normal(4, 7, 6)), opset=13),
    case("ReduceMax", "x", axes=[1], opset=11),
    case("ReduceSum", "x", axes=[3, 1], keepdims=0, opset=11),
    case("Split", "x", split=[4], axis=1, opset=11),
    case("DepthToSpace", "x", blocksize=2, opset=11),
    case("Flatten", "x", axis=-1, opset=11),
    case("GatherElements", "x", RNG.integers(-4, 4, (1, 2, 7, 6)), axis=1),
    case("GatherND", "x", [[0, 3], [0, 1]]),
    case("Conv", "x", normal(2, 4, 1, 1), auto_pad="SAME_UPPER", strides=[4, 2]),
    case("Transpose", "x", perm=[0, 2, 3, 1]),
    case("Slice", "x", [1, -1], [5, -100], [2, 3], [2, -1]),
    case("Gather", "x", 1, axis=1),
    case("Split", "x", [4], axis=1),
    case("Expand", "x", [2, 1, 1, 1]),
    case("Tile", "x", [1, 2, 1, 2]),
    case("DepthToSpace", "x", blocksize=2, mode="CRD"),
    case("SpaceToDepth", lambda m: m("Slice", "x", [1], [7], [2]), blocksize=2),
]


@pytest.mark.parametrize(("operator", "inputs", "attributes", "opset"), CASES)
def test_values_and_slopes_agree_with_onnxruntime(operator, inputs, attributes, opset):
    m = Model(SHAPE, opset=opset)
    m(operator, *(item(m) if callable(item) else item for item in inputs), **attributes)
    proto = m.proto()
    proto.graph.output[0].ClearField("type")
    image, direction = m.random(*SHAPE), m.random(*SHAPE)

    graph, builder = Graph(proto.SerializeToString()), Builder()
    pixels = builder.input((1, *SHAPE))
    units = graph.trace(builder, {"x": Variable(pixels)}, [graph.output])[graph.output].units
    state = forward(builder.finish(), pixels[0], image, direction)

    for u in (0.0, max(state.lows[1], -1.0), min(state.highs[1], 1.0)):
        (expected,) = runtime(proto)(image + u * direction)
        assert units.shape == expected.shape
        found = state.intercepts[units] + u * state.slopes[units]
        # onnxruntime works in single precision.
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("size", [2, 7, 14, 26])
def test_nearest_resizing_is_exact_where_an_output_falls_on_a_pixels_edge(size):
    # Single precision puts some of these in the wrong pixel, so integers are the judge here.
    options = {"coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
    for length in range(1, 65):
        node = Node([Variable(np.arange(size)), None, None, np.array([length])], options)
        found = OPERATORS["Resize"](Builder(), node)
        np.testing.assert_array_equal(found, np.arange(length) * size // length)


def test_every_supported_operator_has_a_case():
    assert {case.values[0] for case in CASES} == {*OPERATORS, *MOVING, "CastLike"}

"""Where a graph's map is found, and what is said of graphs with none, or in dispute."""

import sys

import numpy as np
import pytest
from onnx.reference import ReferenceEvaluator

from sklearn_si import SelectiveSaliencyTest
from sklearn_si.saliency._operators import OPERATORS
from tests.saliency import networks
from tests.saliency.test_truncation import assert_truncation_is_where, direction

IMAGE = np.random.default_rng(0).normal(size=(1, 8, 8))
both_routes = pytest.mark.parametrize("route", [{}, {"randomization": 0.25, "random_state": 0}])


def seen(saliency):
    return (saliency.randomized_images_ if saliency.randomization else saliency.images_)[0]


@both_routes
@pytest.mark.parametrize(
    "pool",
    [
        lambda m, x: m("ReduceMean", m("ReduceMean", x, [3], keepdims=0), [2], keepdims=0),
        lambda m, x: m("ReduceMean", m("ReduceMean", x, [2]), [3]),
        lambda m, x: m("ReduceMean", m("Reshape", x, [1, 4, 64]), [-1]),
        lambda m, x: m("ReduceMean", m("Transpose", x, perm=[0, 2, 3, 1]), [1, 2]),
        lambda m, x: m("ReduceMean", m("Div", m("ReduceSum", x, [3]), 8.0), [2]),
        lambda m, x: m("GlobalAveragePool", m("GlobalAveragePool", x)),
        lambda m, x: m(
            "AveragePool", m("AveragePool", x, kernel_shape=[1, 8]), kernel_shape=[8, 1]
        ),
    ],
)
def test_pooling_in_any_spelling_gives_the_class_activation_map(pool, route):
    m = networks.Model((1, 8, 8))
    features, weights = m.block("x", 1, 4), m.random(4, 3)
    m("Softmax", m("MatMul", m("Flatten", pool(m, features)), weights))
    saliency = SelectiveSaliencyTest(m.proto(), target_class=2, **route).fit(IMAGE[0])
    (maps,) = networks.runtime(m.proto(features))(seen(saliency))
    expected = np.einsum("chw,c->hw", maps[0], weights[:, 2])
    np.testing.assert_allclose(saliency.saliency_map_, expected, atol=1e-5)


@both_routes
@pytest.mark.parametrize("pooled", [False, True])
def test_a_last_feature_map_of_one_cell_is_named(pooled, route):
    m = networks.Model((1, 8, 8))
    cell = m.block(m.block("x", 1, 4, strides=[4, 4]), 4, 4, strides=[2, 2])
    m("Gemm", m("Flatten", m("GlobalAveragePool", cell) if pooled else cell), m.random(4, 2))
    with pytest.raises(ValueError, match=r"8 × 8 pixels .* single cell.*larger images"):
        SelectiveSaliencyTest(m.proto(), **route).fit(IMAGE)


@both_routes
def test_a_smooth_head_points_to_a_function_or_randomization(route):
    m = networks.Model((1, 8, 8))
    m("Neg", m("Tanh", m("Flatten", m("GlobalAveragePool", m.conv("x", 1, 3)))))
    with pytest.raises(ValueError, match=r"Tanh node.*randomization"):
        SelectiveSaliencyTest(m.proto(), **route).fit(IMAGE)


@pytest.mark.parametrize("spelling", ["both maps", "one map", "opset 11"])
def test_a_softmax_over_two_maps_gives_the_networks_own_mask(spelling):
    m = networks.Model((1, 8, 8), opset=11 if spelling == "opset 11" else 19)
    logits = m.conv(m.block("x", 1, 3), 3, 2)
    if spelling == "opset 11":
        last = m("Softmax", m("Transpose", logits, perm=[0, 2, 3, 1]), axis=3)
        m("Transpose", last, perm=[0, 3, 1, 2])
    else:
        last = m("Softmax", logits, axis=1)
    if spelling == "one map":
        m("Gather", last, [1], axis=1)
    run = networks.runtime(m.proto())
    expected = run(IMAGE)[0][0, -1]
    threshold, target = float(expected.mean()), None if spelling == "one map" else 1
    saliency = SelectiveSaliencyTest(m.proto(), threshold=threshold, target_class=target)
    result = saliency.fit(IMAGE[0]).test(method="exhaustive")
    np.testing.assert_allclose(saliency.saliency_map_, expected, atol=1e-6)
    step = direction(expected > threshold, 1, 1.0)
    assert_truncation_is_where(lambda x: run(x)[0][0, -1] > threshold, IMAGE, step, result)


@pytest.mark.parametrize(("n_maps", "opset"), [(3, 19), (2, 11)])
def test_other_softmax_maps_are_told_to_subtract_logits(n_maps, opset):
    m = networks.Model((1, 8, 8), opset=opset)
    m("Softmax", m.conv("x", 1, n_maps), axis=1)  # Before opset 13, this spans the pixels too.
    with pytest.raises(ValueError, match=r"logit minus the largest other.*randomization"):
        SelectiveSaliencyTest(m.proto(), threshold=0.5, target_class=1).fit(IMAGE)


@pytest.mark.parametrize("operator", ["Conv", "MaxPool", "AveragePool"])
def test_automatic_padding_counts_the_dilation_as_onnx_specifies(operator):
    m = networks.Model((1, 8, 8))
    weights = [m.random(1, 1, 3, 3)] * (operator == "Conv")
    window = {"kernel_shape": [3, 3], "dilations": [2, 2]}
    automatic = m(operator, "x", *weights, auto_pad="SAME_UPPER", **window)
    proto = m.proto(automatic)
    (expected,) = ReferenceEvaluator(proto).run(None, {"x": IMAGE[None].astype(np.float32)})
    found = SelectiveSaliencyTest(proto).fit(IMAGE).saliency_map_
    np.testing.assert_allclose(found, expected[0], atol=1e-5)


@pytest.mark.parametrize(
    ("operator", "size"), [("Conv", 1), ("ConvTranspose", 3), ("MaxPool", 2), ("AveragePool", 2)]
)
def test_negative_automatic_padding_is_refused(operator, size):
    m = networks.Model((1, 8, 8))
    weights = [m.random(1, 1, size, size)] * operator.startswith("Conv")
    m(operator, "x", *weights, auto_pad="SAME_UPPER", kernel_shape=[size] * 2, strides=[4, 4])
    with pytest.raises(ValueError, match="explicit pads"):
        SelectiveSaliencyTest(m.proto()).fit(IMAGE)


def test_fit_catches_an_operator_that_we_misread(monkeypatch):
    m = networks.Model((1, 8, 8), seed=41)
    m.conv(m("LeakyRelu", m.conv("x", 1, 2)), 2, 1)
    monkeypatch.setitem(OPERATORS, "LeakyRelu", OPERATORS["Relu"])
    with pytest.raises(ValueError, match=r"LeakyRelu node.*onnxruntime compute it differently"):
        SelectiveSaliencyTest(m.proto()).fit(IMAGE)


def test_only_the_randomized_route_needs_onnxruntime(monkeypatch):
    m = networks.Model((1, 8, 8), seed=42)
    m.conv("x", 1, 1)
    (expected,) = networks.runtime(m.proto())(IMAGE)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    found = SelectiveSaliencyTest(m.proto()).fit(IMAGE).saliency_map_
    np.testing.assert_allclose(found, expected[0], atol=1e-5)
    with pytest.raises(ImportError, match="pip install onnxruntime"):
        SelectiveSaliencyTest(m.proto(), randomization=0.25).fit(IMAGE)


def test_a_search_of_minutes_points_to_randomization():
    m = networks.Model((1, 24, 24))
    proto = networks.balanced(m, m.block(m.block(m.block("x", 1, 64), 64, 64), 64, 64), 64)
    image = m.random(24, 24)
    saliency = SelectiveSaliencyTest(proto).fit(image)
    saliency.set_params(threshold=saliency.saliency_map_.mean()).fit(image)
    with pytest.warns(UserWarning, match="min of processor time. With randomization"):
        saliency._hypotheses([0] * 10_000)

"""What cannot be tested is refused, by name."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from sklearn_si import SelectiveSaliencyTest
from tests.saliency import networks

MODEL = networks.brightness(8)
IMAGE = np.random.default_rng(0).normal(size=(8, 8))


def pooled(m, x):
    return m("Flatten", m("GlobalAveragePool", x))


def cropped(m):
    mode = {"coordinate_transformation_mode": "tf_crop_and_resize"}
    return m("Resize", "x", [0, 0, 0, 0, 1, 1, 0.5, 0.5], "", [1, 1, 8, 8], **mode)


def gated(m):
    return m("Add", pooled(m, "x"), m("MatMul", m("Flatten", "x"), m.random(64, 1)))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: m("Relu", m("Tanh", "x")), "Tanh node 'tanh0'.*piecewise-linear"),
        (lambda m: m("Relu", m("Sigmoid", "x")), "Sigmoid node 'sigmoid0'"),
        (lambda m: m("Softmax", "x"), "Softmax node 'softmax0'"),
        (lambda m: m("Softmax", pooled(m, m.conv("x", 1, 3)), axis=0), "Softmax node"),
        (lambda m: m("Mul", "x", m("Relu", "x")), "Mul node 'mul1'.*not piecewise linear"),
        (lambda m: m("Div", 1.0, "x"), "Div node.*not piecewise linear"),
        (lambda m: m("Div", "x", 0.0), "Div node.*by zero"),
        (lambda m: m("MatMul", "x", "x"), "MatMul node.*not piecewise linear"),
        (lambda m: m("Clip", "x", m("ReduceMean", "x", keepdims=0)), "Clip node.*the image"),
        (lambda m: m("Cast", "x", to=TensorProto.INT64), "Cast node.*rounds"),
        (lambda m: m("Add", "x", m("RandomNormal", shape=[8])), "RandomNormal node"),
        (lambda m: m("Dropout", "x", 0.5, True), "Dropout node.*training mode"),
        (lambda m: m("Resize", "x", "", [1.0, 1, 2, 2], mode="cubic"), "Resize node.*'cubic'"),
        (cropped, "Resize node.*'tf_crop_and_resize'"),
        (lambda m: m("Gemm", "x", IMAGE, transA=1), "Gemm node.*matrices"),
        (lambda m: m("Conv", "x", np.full((1, 1, 1, 1), np.nan)), "Conv node.*NaN"),
        (lambda m: m.conv("x", 3, 1), "Conv node.*3 channels"),
        (lambda m: m.conv("x", 1, 1, strides=[2, 2]), r"output has shape \(1, 1, 4, 4\)"),
        (lambda m: m.conv("x", 1, 2), "2 maps.*target_class"),
        (lambda m: m("Gemm", m("Flatten", "x"), m.random(64, 2)), "no global average pooling"),
        (lambda m: m("Neg", m("Relu", pooled(m, "x"))), "no class activation map.*Relu node"),
        (gated, "no class activation map.*Flatten node"),
        (lambda m: m("Identity", IMAGE), "does not depend on the image"),
        (lambda m: m("Sigmoid", "x"), "sigmoid, so threshold must lie strictly between 0 and 1"),
    ],
)
def test_unsupported_networks(build, message):
    m = networks.Model((1, 8, 8))
    build(m)
    with pytest.raises(ValueError, match=message):
        SelectiveSaliencyTest(m.proto()).fit(IMAGE)


def test_unsupported_signatures():
    m = networks.Model((1, 8, 8))
    ends = m("Relu", "x"), m("Neg", "x")
    two_inputs = m.proto()
    two_inputs.graph.input.append(helper.make_tensor_value_info("mask", TensorProto.FLOAT, [8]))
    flat, old = networks.Model((64,)), networks.Model((1, 8, 8), opset=9)
    flat("Relu", "x")
    old("Relu", "x")
    for proto, message in [
        (m.proto(*ends), "one output"),
        (two_inputs, "one input"),
        (flat.proto(), r"has shape \(1, 64\)"),
        (old.proto(), "opset 9"),
    ]:
        with pytest.raises(ValueError, match=message):
            SelectiveSaliencyTest(proto).fit(IMAGE)


def test_a_channels_last_classifier_is_refused():
    m = networks.Model((8, 8, 3))
    pooled(m, m.block(m("Transpose", "x", perm=[0, 3, 1, 2]), 3, 1, strides=[4, 4]))
    with pytest.raises(ValueError, match=r"laid out as \(1, channels, height, width\)"):
        SelectiveSaliencyTest(m.proto()).fit(m.random(8, 8, 3))


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"image": IMAGE[:7]}, r"image has shape \(7, 8\).*\(1, 8, 8\)"),
        ({}, {"image": IMAGE[..., None]}, "Channels come first"),
        ({}, {"image": IMAGE.ravel()}, "image must have shape"),
        ({}, {"image": np.empty((0, 8, 8))}, "image must have shape"),
        ({}, {"image": [IMAGE, IMAGE[1:]]}, "images of one shape"),
        ({}, {"image": np.where(IMAGE > 1, np.nan, IMAGE)}, "image has NaN"),
        ({}, {"image": np.ma.masked_greater(IMAGE, 1)}, "masked"),
        ({}, {"image": IMAGE + 1j}, "real numbers"),
        ({}, {"y": IMAGE}, "reference="),
        ({}, {"reference": IMAGE[1:]}, "reference has shape"),
        ({}, {"reference": [-IMAGE, -IMAGE]}, "reference must be one image"),
        ({}, {"reference": IMAGE * np.inf}, "reference has NaN or infinite"),
        ({}, {"background": -IMAGE}, "sigma=None"),
        ({"sigma": None}, {}, "background"),
        ({"sigma": None}, {"background": np.full((4, 4), 0.1)}, "no noise"),
        ({"sigma": None}, {"background": IMAGE}, "separate images"),
        ({"sigma": None}, {"background": -IMAGE, "reference": -IMAGE}, "separate images"),
        ({"sigma": 0}, {}, "sigma.*positive"),
        ({"threshold": np.nan}, {}, "threshold must be a finite number"),
        ({"target_class": 1}, {}, "target_class must be less than 1"),
        ({"target_class": -1}, {}, "target_class must be an integer"),
        ({"upsampling": "cubic"}, {}, "upsampling must be one of"),
    ],
)
def test_bad_arguments(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        SelectiveSaliencyTest(MODEL, **options).fit(**{"image": IMAGE, **arguments})


@pytest.mark.parametrize("features", [[1], [-1], ["0"], [[0]], 0])
def test_features_are_image_indices(features):
    with pytest.raises(ValueError, match="image indices"):
        SelectiveSaliencyTest(MODEL).fit(IMAGE).test(features=features)


def test_something_that_is_no_model():
    with pytest.raises(TypeError, match="model must be the path"):
        SelectiveSaliencyTest(IMAGE).fit(IMAGE)


@pytest.mark.parametrize("content", [b"", b"not a model", MODEL.SerializeToString()[:200]])
def test_a_corrupt_file(tmp_path, content):
    (tmp_path / "model.onnx").write_bytes(content)
    with pytest.raises(ValueError, match=r"corrupt|not a valid ONNX model"):
        SelectiveSaliencyTest(tmp_path / "model.onnx").fit(IMAGE)


@pytest.fixture
def split_model(tmp_path):
    """The path of a model whose weights lie beside it, in the file ``weights``."""
    path = tmp_path / "folder" / "model.onnx"
    path.parent.mkdir()
    options = {"save_as_external_data": True, "location": "weights", "size_threshold": 0}
    onnx.save(networks.brightness(8), path, **options)
    return path


def test_missing_external_weights(split_model):
    split_model.with_name("weights").unlink()
    with pytest.raises(FileNotFoundError, match="'weights', are missing"):
        SelectiveSaliencyTest(split_model).fit(IMAGE)


def test_truncated_external_weights(split_model):
    split_model.with_name("weights").write_bytes(b"1234")
    with pytest.raises(ValueError, match="'weights', cannot be read"):
        SelectiveSaliencyTest(split_model).fit(IMAGE)


def test_a_proto_whose_external_weights_are_not_loaded(split_model):
    with pytest.raises(ValueError, match="Pass the model's path"):
        SelectiveSaliencyTest(onnx.load(split_model, load_external_data=False)).fit(IMAGE)


@pytest.mark.parametrize("route", ["relative", "absolute", "link"])
def test_external_weights_outside_the_folder_are_not_read(split_model, tmp_path, route):
    outside = split_model.with_name("weights").rename(tmp_path / "weights")
    if route == "link":
        split_model.with_name("weights").symlink_to(outside)
    location = {"relative": "../weights", "absolute": str(outside), "link": "weights"}[route]
    proto = onnx.load(split_model, load_external_data=False)
    for tensor in proto.graph.initializer:
        next(entry for entry in tensor.external_data if entry.key == "location").value = location
    split_model.write_bytes(proto.SerializeToString())
    with pytest.raises(ValueError, match="outside the model's folder"):
        SelectiveSaliencyTest(split_model).fit(IMAGE)

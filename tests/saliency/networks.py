"""Small ONNX models with random weights, and an independent runtime to run them."""

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper


class Model:
    """A graph under construction. Calling it adds a node, and arrays become weights."""

    def __init__(self, shape, seed=0, opset=19):
        self.shape, self.opset = shape, opset
        self.rng = np.random.default_rng(seed)
        self.nodes, self.weights = [], []

    def __call__(self, operator, *inputs, **attributes):
        name = f"{operator.lower()}{len(self.nodes)}"
        names = [item if isinstance(item, str) else self._weight(item) for item in inputs]
        self.nodes.append(helper.make_node(operator, names, [name], name=name, **attributes))
        return name

    def random(self, *shape):
        return self.rng.normal(size=shape)

    def conv(self, x, n_in, n_out, size=3, **attributes):
        weights = self.random(n_out, n_in, size, size) * np.sqrt(2 / n_in) / size
        return self(
            "Conv", x, weights, 0.1 * self.random(n_out), pads=[size // 2] * 4, **attributes
        )

    def block(self, x, n_in, n_out, **attributes):
        return self("Relu", self.conv(x, n_in, n_out, **attributes))

    def proto(self, *outputs):
        def declared(name, shape):
            return helper.make_tensor_value_info(name, TensorProto.FLOAT, shape)

        ends = [declared(name, []) for name in outputs or self.nodes[-1].output]
        graph = helper.make_graph(
            self.nodes, "model", [declared("x", [1, *self.shape])], ends, self.weights
        )
        opsets = [helper.make_opsetid("", self.opset)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=9)

    def _weight(self, values):
        values = np.asarray(values)
        values = values.astype(np.float32) if values.dtype.kind == "f" else values
        self.weights.append(numpy_helper.from_array(values, f"weight{len(self.weights)}"))
        return self.weights[-1].name


def runtime(proto):
    """Return a function from one (channels, height, width) image to onnxruntime's outputs."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = onnxruntime.InferenceSession(proto.SerializeToString(), options)
    name = session.get_inputs()[0].name
    return lambda image: session.run(None, {name: image[None].astype(np.float32)})


def balanced(model, x, n_channels):
    """End in a 1 × 1 convolution whose weights sum to zero, so that the map takes both signs."""
    weights = model.random(1, n_channels, 1, 1)
    model("Conv", x, weights - weights.mean())
    return model.proto()


def plain(side, n_channels=1):
    """The paper's architecture, as a network that outputs its map."""
    m = Model((n_channels, side, side), seed=1)
    x = m.block(m.block("x", n_channels, 4), 4, 4)
    x = m("MaxPool", x, kernel_shape=[2, 2], strides=[2, 2])
    x = m.block(m.block(x, 4, 4), 4, 4)
    return balanced(m, m("Resize", x, "", [1.0, 1.0, 2.0, 2.0]), 4)


def brightness(side, n_channels=1):
    """A network that favours bright patches, as a trained one does, and so biases naive tests."""
    m = Model((n_channels, side, side), seed=7)
    x = m("Conv", "x", (1 + m.random(3, n_channels, 3, 3)) / 4, pads=[1] * 4)
    x = m("MaxPool", m("Relu", x), kernel_shape=[2, 2], strides=[2, 2])
    x = m("Resize", m("ReduceMean", x, [1]), "", [1.0, 1.0, 2.0, 2.0])
    m("Sub", x, np.sqrt(n_channels))
    return m.proto()


def residual(side):
    m = Model((3, side, side), seed=2)
    x = m.block("x", 3, 4)
    for _ in range(2):
        statistics = m.random(4), 0.1 * m.random(4), 0.1 * m.random(4), 1 + m.random(4) ** 2
        branch = m("LeakyRelu", m("BatchNormalization", m.conv(x, 4, 4), *statistics), alpha=0.1)
        x = m("Clip", m("Add", x, m.conv(branch, 4, 4)), 0.0, 2.0)
    return balanced(m, x, 4)


def unet(side):
    m = Model((1, side, side), seed=3)
    top = m.block("x", 1, 3)
    middle = m.block(m("MaxPool", top, kernel_shape=[2, 2], strides=[2, 2]), 3, 4)
    bottom = m.block(m("AveragePool", middle, kernel_shape=[2, 2], strides=[2, 2]), 4, 4)
    up = m("ConvTranspose", bottom, m.random(4, 2, 2, 2), strides=[2, 2])
    middle = m.block(m("Concat", middle, up, axis=1), 6, 3)
    up = m("Resize", middle, "", [1.0, 1.0, 2.0, 2.0], mode="linear")
    return balanced(m, m.block(m("Concat", top, up, axis=1), 6, 4), 4)


def sparse(side):
    """A map that is exactly zero in most places, with max-pool windows full of equal values."""
    m = Model((1, side, side), seed=4)
    x = m("Relu", m("Sub", m("AveragePool", "x", kernel_shape=[2, 2], strides=[2, 2]), 0.7))
    x = m("Resize", x, "", [1.0, 1.0, 2.0, 2.0])
    m("MaxPool", x, kernel_shape=[3, 3], pads=[1, 1, 1, 1])
    return m.proto()


def simultaneous(side):
    """Copies of one channel, whose units all flip at the same points."""
    m = Model((1, side, side), seed=5)
    kernel = m.random(1, 1, 3, 3)
    x = m("Conv", "x", np.concatenate([kernel, kernel, -kernel, 3 * kernel]), pads=[1] * 4)
    return balanced(m, m.block(m("Relu", m("Relu", x)), 4, 4), 4)


def classifier(side, n_classes, upsampling="linear"):
    """Return a classifier, and a model that outputs its scores and its class activation maps."""
    m = Model((1, side, side), seed=6)
    features = m.block(m.block("x", 1, 4, strides=[2, 2]), 4, 6)
    weights = m.random(n_classes, 6)
    weights -= weights.mean(axis=1, keepdims=True)
    pooled = m("Flatten", m("GlobalAveragePool", features))
    # Biases that centre the scores on noise keep the classes in close competition.
    run = runtime(m.proto(pooled))
    typical = np.mean([run(m.random(1, side, side))[0][0] for _ in range(50)], axis=0)
    scores = m("Gemm", pooled, weights, -weights @ typical, transB=1)
    alone = m.proto(scores)
    maps = m("Conv", features, weights[:, :, None, None])
    maps = m("Resize", maps, "", "", [1, n_classes, side, side], mode=upsampling)
    return alone, m.proto(scores, maps)

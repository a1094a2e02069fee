"""PyTorch modules, as they are and through both exporters, against PyTorch's own output."""

import numpy as np
import pytest

from sklearn_si import SelectiveSaliencyTest

torch = pytest.importorskip("torch")
nn, functional = torch.nn, torch.nn.functional

IMAGE = np.random.default_rng(0).normal(size=(3, 10, 10))


class Classifier(nn.Module):
    """Residual and U-Net skips, with most of the supported layers."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.stem = nn.Sequential(
            nn.Conv2d(3, 4, 3, padding=1, padding_mode="reflect"), nn.ReLU6(), nn.BatchNorm2d(4)
        )
        self.stem[2].running_mean.normal_()
        self.residual = nn.Conv2d(4, 4, 3, padding="same", dilation=2, groups=2)
        self.up = nn.ConvTranspose2d(4, 2, 3, stride=2, padding=1, output_padding=1)
        self.merge = nn.Sequential(nn.Conv2d(10, 5, 3, stride=2), nn.PReLU(), nn.Dropout())
        self.dense = nn.Linear(5, 3)

    def features(self, x):
        x = self.stem((x - 0.5) / 2)
        x = functional.leaky_relu(x + self.residual(x), 0.1)
        coarse = functional.max_pool2d(x, 3, 2, ceil_mode=True)
        smooth = functional.interpolate(
            functional.avg_pool2d(coarse, 3, 2, 1), size=x.shape[2:], mode="bilinear"
        )
        left, right = x.chunk(2, dim=1)
        joined = torch.cat([right, self.up(coarse), smooth, left], dim=1)
        joined = functional.interpolate(joined, scale_factor=1.3)[..., 1:, :-1]
        return self.merge(functional.pad(joined, (1, 0, 0, 1), value=0.5).clamp(min=-1))

    def forward(self, x):
        pooled = functional.adaptive_avg_pool2d(self.features(x), 1)
        return self.dense(pooled.view(x.size(0), -1)).softmax(dim=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("route", ["module", "torchscript", "dynamo"])
def test_the_class_activation_map_is_pytorchs(route, tmp_path):
    module, x = Classifier(), torch.tensor(IMAGE[None], dtype=torch.float32)
    model = module
    if route != "module":
        if route == "dynamo":
            pytest.importorskip("onnxscript")
        model = tmp_path / "model.onnx"
        torch.onnx.export(module.eval(), (x,), model, dynamo=route == "dynamo", verbose=False)
    saliency = SelectiveSaliencyTest(model).fit(IMAGE)
    assert module.training == (route == "module")

    with torch.no_grad():
        chosen = int(module.eval()(x).argmax())
        coarse = functional.conv2d(module.features(x), module.dense.weight[[chosen], :, None, None])
        expected = functional.interpolate(coarse, size=(10, 10), mode="bilinear")[0, 0]
    assert saliency.target_classes_.tolist() == [chosen]
    np.testing.assert_allclose(saliency.saliency_map_, expected, atol=1e-6)


def test_three_axes_are_a_batch_for_a_module_of_one_channel():
    module = nn.Conv2d(1, 1, 3, padding=1).double()
    images = torch.tensor(IMAGE, requires_grad=True)
    expected = module(images[:, None])[:, 0].detach()
    np.testing.assert_allclose(SelectiveSaliencyTest(module).fit(images).saliency_map_, expected)


def test_a_module_that_branches_on_the_image_is_refused():
    class Branching(nn.Module):
        def forward(self, x):
            return x if x.sum() > 0 else -x

    with pytest.raises(ValueError, match="must not branch"):
        SelectiveSaliencyTest(Branching()).fit(IMAGE[0])


def test_a_module_of_other_channels_is_refused():
    with pytest.raises(ValueError, match=r"does not accept an image of shape \(3, 10, 10\)"):
        SelectiveSaliencyTest(nn.Conv2d(2, 1, 1)).fit(IMAGE)

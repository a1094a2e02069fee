"""The networks and images of the saliency benchmarks. They need PyTorch."""

import io
import warnings

import numpy as np
import onnx
import torch
from torch import nn

from sklearn_si import SelectiveSaliencyTest

torch.set_num_threads(1)


def make_images(rng, count, side, square, height):
    """Return unit noise, with a square of each image's ``height`` at a random place."""
    images = rng.normal(size=(count, side, side))
    corners = rng.integers(side - square + 1, size=(count, 2))
    for image, (top, left), step in zip(
        images, corners, np.broadcast_to(height, count), strict=True
    ):
        image[top : top + square, left : left + square] += step
    return images


def testable_images(network, side, delta, trials):
    """Draw images until enough have a region that is neither empty nor full."""
    rng, kept = np.random.default_rng([side, delta]), []
    while len(kept) < trials:
        images = make_images(rng, trials, side, side // 3, delta)
        shares = SelectiveSaliencyTest(network).fit(images).region_.mean(axis=(1, 2))
        kept.extend(images[(shares > 0) & (shares < 1)])
    return np.array(kept[:trials])


def paper_network(side):
    """Return the paper's classifier, untrained. It suits any side."""

    def block(n_inputs):
        first, second = nn.Conv2d(n_inputs, 4, 3, padding=1), nn.Conv2d(4, 4, 3, padding=1)
        return [first, nn.ReLU(), second, nn.ReLU()]

    features = nn.Sequential(*block(1), nn.MaxPool2d(2), *block(4), nn.Upsample(scale_factor=2))
    network = nn.Sequential(features, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(4, 1))
    # PyTorch's own initial weights leave many of so few units dead.
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            nn.init.xavier_uniform_(layer.weight)
            nn.init.zeros_(layer.bias)
    return network


def smooth_network(side):
    """Return an untrained classifier with GELU and a dense head, which has no exact route."""
    features = nn.Sequential(nn.Conv2d(1, 4, 5, padding=2), nn.GELU(), nn.AvgPool2d(2))
    head = nn.Linear(4 * (side // 8) ** 2, 16), nn.GELU(), nn.Linear(16, 1)
    return nn.Sequential(features, nn.MaxPool2d(4), nn.Flatten(), *head)


class Residual(nn.Module):
    """The basic block of He, Zhang, Ren and Sun (2016)."""

    def __init__(self, n_inputs, width):
        super().__init__()
        stride = width // n_inputs
        self.branch = nn.Sequential(
            *normalised(n_inputs, width, 3, stride), nn.ReLU(), *normalised(width, width, 3, 1)
        )
        self.shortcut = nn.Sequential(*normalised(n_inputs, width, 1, 2) if stride > 1 else ())

    def forward(self, x):
        return torch.relu(self.branch(x) + self.shortcut(x))


def normalised(n_inputs, width, size, stride):
    return nn.Conv2d(n_inputs, width, size, stride, size // 2, bias=False), nn.BatchNorm2d(width)


def resnet18():
    """Return an untrained ResNet-18, whose first child gives the last feature maps."""
    torch.manual_seed(0)
    widths = [64, 64, 64, 128, 128, 256, 256, 512, 512]
    stem = *normalised(3, 64, 7, 2), nn.ReLU(), nn.MaxPool2d(3, 2, 1)
    features = nn.Sequential(*stem, *map(Residual, widths, widths[1:]))
    return nn.Sequential(
        features, nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(512, 1000)
    ).eval()


class GradCam:
    """The top 5% of Grad-CAM for the predicted class, at a network's first child. Counts calls."""

    def __init__(self, network):
        self.network, self.calls = network, 0

    def __call__(self, image):
        self.calls += 1
        with torch.no_grad():
            features = self.network[0](torch.tensor(image[None]).float())
        score = self.network[1:](features.requires_grad_()).max()
        (gradient,) = torch.autograd.grad(score, features)
        coarse = (gradient.mean((2, 3), keepdim=True) * features).sum(1, keepdim=True).relu()
        heat = nn.functional.interpolate(coarse, image.shape[1:], mode="bilinear")[0, 0]
        return heat > heat.quantile(0.95)


def train(side, build=paper_network, seed=0, epochs=20):
    """Return a classifier, trained on 1,000 images of which 60% hold a square of mean 2."""
    torch.manual_seed(seed)
    labels = np.arange(1000) < 600
    images = make_images(np.random.default_rng(seed), 1000, side, side // 4, 2.0 * labels)
    images, labels = (torch.tensor(array[:, None]).float() for array in (images, labels))
    network = build(side)
    optimiser = torch.optim.Adam(network.parameters())
    for _ in range(epochs):
        for batch in torch.randperm(1000).split(32):
            optimiser.zero_grad()
            scores = network(images[batch])
            nn.functional.binary_cross_entropy_with_logits(scores, labels[batch]).backward()
            optimiser.step()
    return network.eval()


def export_map(network, side):
    """Return a model that outputs the class activation map, with no Resize: si4onnx needs that."""
    weigh, double = nn.Conv2d(4, 1, 1, bias=False), nn.ConvTranspose2d(1, 1, 2, 2, bias=False)
    weigh.weight.data = network[-1].weight.data[:, :, None, None]
    nn.init.ones_(double.weight)
    file, example = io.BytesIO(), torch.zeros(1, 1, side, side)
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            nn.Sequential(*network[0][:-1], weigh, double), example, file, dynamo=False
        )
    return onnx.load_model_from_string(file.getvalue())

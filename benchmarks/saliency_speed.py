"""Time the saliency test against si4onnx, and the cost of a breakpoint as images grow.

Run ``python benchmarks/saliency_speed.py``. It needs PyTorch, installs si4onnx in an environment
of its own, and takes about three minutes on one core. Times are CPU times, after compiling.
"""

import json
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from measure import cpu_seconds, duration, print_table
from peers import peer_python
from saliency_network import export_map, testable_images, train
from sklearn.base import clone
from threadpoolctl import threadpool_limits
from torch import nn

from sklearn_si import SelectiveSaliencyTest
from sklearn_si._compile import expect_long_run


def against_si4onnx(model, images):
    """Yield a row for each image, from reading the model's file to the p-value's bounds."""
    python = peer_python("si4onnx", "si4onnx==0.1.13", "torch==2.13.0")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("model.onnx", "images.npy", "results.json")]
        onnx.save(model, files[0])
        np.save(files[1], images)
        subprocess.run(
            [python, Path(__file__).with_name("saliency_si4onnx.py"), *files], check=True
        )
        saliency = SelectiveSaliencyTest(files[0])

        def run(image, **options):
            return saliency.fit(image).test(alternative="equal-tailed", **options)

        for image, peer in zip(images, json.loads(files[2].read_text()), strict=True):
            (pvalue,), (low, high) = run(image).pvalue, peer["bounds"]
            seconds, _ = cpu_seconds(run, image, precision=1e-3, repeats=5)
            yield (
                "yes" if saliency.region_.ravel().tolist() == peer["region"] else "NO",
                f"{pvalue:.4f}",
                f"[{low:.4f}, {high:.4f}]" + ("" if low <= pvalue <= high else " OUTSIDE"),
                duration(peer["seconds"]),
                duration(seconds),
                f"{peer['seconds'] / seconds:.0f}",
            )


def walk(line, probe):
    """Return the number of probes that cross z from -5 to 5."""
    z, count = -5.0, 0
    while z < 5:
        z, count = probe(line, z)[2] + 1e-9, count + 1
    return count


def breakpoint_cost(name, network, side, n_images):
    """Return a row of the breakpoints on the lines of null images, and what each one costs."""
    saliency = SelectiveSaliencyTest(network).fit(testable_images(network, side, 0, n_images))
    rows, _ = saliency._hypotheses(None)
    count = sum(walk(row.line(), lambda line, z: line.look(z, 1)) for row in rows)
    seconds = sum(cpu_seconds(walk, row.line(), lambda line, z: line.probe(z))[0] for row in rows)
    whole, _ = cpu_seconds(saliency.test, precision=1e-3)
    randomized = clone(saliency).set_params(randomization=0.25, random_state=0)
    reruns, _ = cpu_seconds(randomized.fit(saliency.images_).test, precision=1e-3)
    cost = f"{1e6 * seconds / count:.1f} µs"
    tests = duration(whole / n_images), duration(reruns / n_images)
    return name, f"{side} × {side}", count // n_images, cost, *tests


def wide_network():
    """Return an untrained network of four 3 × 3 convolutions of 32 channels that outputs a map."""
    torch.manual_seed(0)
    layers = [nn.Conv2d(n_inputs, 32, 3, padding=1, bias=False) for n_inputs in (1, 32, 32, 32)]
    return nn.Sequential(
        *(nn.Sequential(layer, nn.ReLU()) for layer in layers), nn.Conv2d(32, 1, 1, bias=False)
    )


def main():
    threadpool_limits(1)
    expect_long_run()
    warnings.filterwarnings("ignore", ".*untestable")  # Added noise can empty or fill a region.
    networks = {side: train(side) for side in (8, 16, 32, 64)}
    images = np.concatenate([testable_images(networks[16], 16, delta, 3) for delta in (0, 2)])
    print_table(
        ["same region", "p-value", "si4onnx's bounds", "si4onnx", "sklearn_si", "times faster"],
        against_si4onnx(export_map(networks[16], 16), images),
    )
    cases = [("the paper's", network, side, 40) for side, network in networks.items()]
    print_table(
        ["network", "image", "breakpoints", "each", "one test", "randomised"],
        (breakpoint_cost(*case) for case in [*cases, ("32 channels", wide_network(), 64, 2)]),
    )


if __name__ == "__main__":
    main()

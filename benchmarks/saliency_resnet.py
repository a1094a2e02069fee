"""Measure the calls, time and memory of a decision for a ResNet-18 on 224 × 224 colour images.

It needs PyTorch and a Unix, takes about a minute on one core, and fails if a check does.
"""

import io
import multiprocessing
import resource
import sys
import warnings

import numpy as np
import onnx
import torch
from measure import cpu_seconds, duration, print_table
from paper import report
from saliency_network import GradCam, resnet18
from threadpoolctl import threadpool_limits

from sklearn_si import SelectiveSaliencyTest
from sklearn_si._compile import expect_long_run

SHAPE = (3, 224, 224)
# An untrained network finds no signal, so a darker reference supplies it, from 0 to 60 SE.
DIFFERENCES = [0.0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.2, 0.5, 1.0]


def as_onnx(network):
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(network, torch.zeros(1, *SHAPE), file, dynamo=False)
    return onnx.load_model_from_string(file.getvalue())


def decisions(form):
    """Return each image's calls and seconds, and this process's peak memory in GB."""
    threadpool_limits(1)
    expect_long_run()
    network, rng = resnet18(), np.random.default_rng(0)
    options = {"randomization": 0.25, "random_state": 0}
    explain = GradCam(network)
    if form == "Grad-CAM function":
        saliency = SelectiveSaliencyTest(explain, **options)
    else:
        # An untrained network's map is positive everywhere, so the threshold is its typical level.
        model = as_onnx(network) if form == "ONNX" else network
        saliency = SelectiveSaliencyTest(model, **options)
        saliency.threshold = np.median(saliency.fit(rng.normal(size=SHAPE)).saliency_map_)
    saliency.fit(rng.normal(size=SHAPE)).test(alpha=0.05)  # Keeps compiling out of the times.

    def decide(image, reference):
        return saliency.fit(image, reference=reference).test(alpha=0.05)

    calls, times = [], []
    for difference in DIFFERENCES:
        (image, reference), explain.calls = rng.normal(size=(2, *SHAPE)), 0
        seconds, result = cpu_seconds(decide, image, reference - difference)
        assert result.converged.all()
        # Besides the search's, there is one call in fit and one to check that it repeats.
        calls.append(explain.calls or result.n_iter[0] + 2)
        times.append(seconds)
    unit = 1 if sys.platform == "darwin" else 1024
    return calls, times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def rows(verdicts):
    for form in ("Grad-CAM function", "PyTorch module", "ONNX"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            calls, times, memory = pool.apply(decisions, [form])
        verdicts.append((f"{form}: at most 15 calls and 1.5 GB", max(calls) <= 15 and memory < 1.5))
        median = duration(np.median(times))
        yield form, len(calls), f"{np.median(calls):g}", max(calls), median, f"{memory:.2f} GB"


def main():
    verdicts = []
    print_table(["model", "images", "median calls", "most", "time", "peak memory"], rows(verdicts))
    return report(verdicts)


if __name__ == "__main__":
    sys.exit(main())

"""Run si4onnx in its own environment: ``saliency_si4onnx.py model.onnx images.npy out.json``."""

import json
import sys
from pathlib import Path

import numpy as np
import onnx
import si4onnx
import torch
from measure import cpu_seconds


def main(model, images, output):
    torch.set_num_threads(1)
    peer = si4onnx.load(onnx.load(model), si4onnx.BackMeanDiff(threshold=0.0))
    rows = []
    for image in np.load(images):
        pixels = torch.tensor(image[None, None])
        seconds, result = cpu_seconds(peer.inference, pixels, var=1.0, precision=1e-3)
        region = np.ravel(result.roi).astype(bool).tolist()
        rows.append({"seconds": seconds, "region": region, "bounds": [result.inf_p, result.sup_p]})
    Path(output).write_text(json.dumps(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])

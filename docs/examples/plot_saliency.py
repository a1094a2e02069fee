"""
Is a network's salient region real?
===================================

A classifier's class activation map marks the pixels that pushed it towards "there is a bright
patch". It marks some pixels in pure noise too, and those are brighter than the rest because the
network picked them. So a classical test of the region against the background is fooled.
"""

# %%
# This classifier's weights are written out, so that nothing is downloaded or trained. One channel
# responds to bright neighbourhoods and the other to dark ones. With your own network, pass the
# path of its ONNX file, or the ``torch.nn.Module``.

import matplotlib.pyplot as plt
import numpy as np
import onnx.parser

from sklearn_si import SelectiveSaliencyTest
from sklearn_si.plotting import SaliencyDisplay

model = onnx.parser.parse_model("""
    <ir_version: 8, opset_import: ["": 17]>
    classifier (float[1, 1, 16, 16] image) => (float[1, 1] probability)
    <float[2, 1, 3, 3] kernels = { 1,  2,  1,  2,  4,  2,  1,  2,  1,
                                  -1, -2, -1, -2, -4, -2, -1, -2, -1},
     float[2] biases = {-4, 8},
     float[2, 1] dense = {0.1, -0.1}>
    {
        filtered = Conv<pads=[1, 1, 1, 1]>(image, kernels, biases)
        active = Relu(filtered)
        features = AveragePool<kernel_shape=[2, 2], strides=[2, 2]>(active)
        pooled = ReduceMean<axes=[2, 3], keepdims=0>(features)
        score = MatMul(pooled, dense)
        probability = Sigmoid(score)
    }
""")

# %%
# Two images
# ----------
#
# The first is pure noise. The second is noise plus a bright square. The naive p-value calls both
# regions significant. The selective one accounts for the network's choice, and passes the square.

images = np.random.default_rng(2).normal(size=(2, 16, 16))
images[1, 4:10, 6:12] += 2.0
saliency = SelectiveSaliencyTest(model, threshold=0.0, sigma=1.0, upsampling="nearest").fit(images)

figure, axes = plt.subplots(1, 2, figsize=(6.4, 3.9), layout="constrained")
for index, title in enumerate(["Noise", "Noise and a square"]):
    SaliencyDisplay.from_estimator(saliency, index, ax=axes[index]).ax_.set_title(title)

# %%
# Many images
# -----------
#
# Over many images of pure noise, a valid test at the 5% level rejects about 5%. The price is
# power: some real squares are missed. An image with no salient pixel has nothing to test.

noise = np.random.default_rng(1).normal(size=(300, 16, 16))
squares = noise.copy()
squares[:, 4:10, 6:12] += 2.0
for name, batch in [("noise", noise), ("squares", squares)]:
    has_region = saliency.fit(batch).region_.any(axis=(1, 2))
    result = saliency.test(alpha=0.05, features=np.flatnonzero(has_region))
    naive, selective = np.mean(result.naive_pvalue < 0.05), np.mean(result.reject)
    print(f"{name}: naive rejects {naive:.0%}, selective rejects {selective:.0%}")

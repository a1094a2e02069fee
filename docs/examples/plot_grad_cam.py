"""
Testing a Grad-CAM region
=========================

With ``randomization``, any function from an image to a map or a region can be tested. The function
sees the image plus some extra noise, and the region it marks is tested on the real image.
"""

# %%
# The explanation
# ---------------
#
# Grad-CAM weighs each feature map by the mean gradient of the score. This network is small enough
# to differentiate by hand: it blurs each colour, applies GELU, and ends in a dense head that likes
# red. We keep the top 5% of the map. The test needs to know none of this, so your own function can
# call PyTorch, Keras or Captum instead.

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, special

from sklearn_si import SelectiveSaliencyTest
from sklearn_si.plotting import SaliencyDisplay

head = np.random.default_rng(0).normal(np.reshape([4, -1, -1], (3, 1, 1)), size=(8, 3, 32, 32))


def grad_cam(image):
    blurred = ndimage.gaussian_filter(image, 2, axes=(1, 2))
    features = blurred * special.ndtr(blurred)
    hidden = np.tanh((head * features).mean(axis=(1, 2, 3)))  # The score is their sum.
    gradient = np.tensordot(1 - hidden**2, head, axes=1)
    heat = np.tensordot(gradient.mean(axis=(1, 2)), features, axes=1)
    return heat - np.quantile(heat, 0.95)


# %%
# Two images
# ----------
#
# Some 5% of the pixels are always on top, even in pure noise. The second image has a red patch.

images = np.random.default_rng(1).normal(size=(2, 3, 32, 32))
images[1, 0, 8:16, 16:24] += 2.5
saliency = SelectiveSaliencyTest(grad_cam, sigma=1.0, randomization=0.25, random_state=0)
print(saliency.fit(images).test())

figure, axes = plt.subplots(1, 2, figsize=(6.4, 3.9), layout="constrained")
for index, title in enumerate(["Noise", "Noise and a red patch"]):
    SaliencyDisplay.from_estimator(saliency, index, ax=axes[index]).ax_.set_title(title)

# %%
# Many images of noise
# --------------------
#
# The naive test is fooled far more often than 5% of the time. Each selective decision costs only
# a few more runs of the function, however large the network behind it.

noise = np.random.default_rng(2).normal(size=(200, 3, 32, 32))
result = saliency.fit(noise).test(alpha=0.05)
print(f"naive rejects {np.mean(result.naive_pvalue < 0.05):.0%}")
print(
    f"selective rejects {result.reject.mean():.0%}, for {result.n_iter.mean():.1f} more runs each"
)

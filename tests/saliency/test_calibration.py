"""Null p-values are uniform, and naive ones are not."""

import numpy as np
import pytest

from sklearn_si import SelectiveSaliencyTest
from tests.calibration import looks_uniform, plausible
from tests.saliency import networks

pytestmark = pytest.mark.filterwarnings("ignore:.*untestable")


def assert_only_selective_pvalues_are_uniform(pvalues, naive):
    tested = ~np.isnan(pvalues)
    assert tested.mean() > 0.8
    assert looks_uniform(pvalues[tested])
    assert not looks_uniform(naive[tested])


@pytest.mark.parametrize(("side", "n_images"), [(8, 1000), (16, 400)])
def test_region_against_background(side, n_images):
    images = np.random.default_rng(side).normal(size=(n_images, side, side))
    result = SelectiveSaliencyTest(networks.brightness(side)).fit(images).test(precision=1e-3)
    assert_only_selective_pvalues_are_uniform(result.pvalue, result.naive_pvalue)


def test_region_against_a_reference_that_shares_its_structure():
    rng = np.random.default_rng(1)
    images, references = 0.3 * rng.normal(size=(2, 8, 8)) + rng.normal(size=(2, 500, 2, 8, 8))
    saliency = SelectiveSaliencyTest(networks.brightness(8, n_channels=2))
    result = saliency.fit(images, reference=references).test(precision=1e-3)
    assert_only_selective_pvalues_are_uniform(result.pvalue, result.naive_pvalue)


def test_sigma_estimated_from_four_pixels():
    m = networks.Model((1, 4, 4))
    m("AveragePool", "x", kernel_shape=[3, 3], pads=[1, 1, 1, 1])
    saliency, results = SelectiveSaliencyTest(m.proto(), sigma=None), []
    for _ in range(600):
        saliency.fit(3 * m.random(4, 4), background=7 + 3 * m.random(2, 2))
        results.append(saliency.test(precision=1e-3))
    pvalues, naive = np.array([[r.pvalue[0], r.naive_pvalue[0]] for r in results]).T
    assert_only_selective_pvalues_are_uniform(pvalues, naive)


def test_intervals_cover_the_true_difference():
    signal = np.zeros((6, 6))
    signal[1:4, 2:5] = 1.0
    m = networks.Model((1, 6, 6))
    m("AveragePool", m("Relu", "x"), kernel_shape=[3, 3], pads=[1, 1, 1, 1])
    saliency = SelectiveSaliencyTest(m.proto(), threshold=0.6).fit(signal + m.random(150, 6, 6))
    low, high = saliency.test().confidence_interval(0.7)
    tested = ~np.isnan(low)
    truth = [signal[region].mean() - signal[~region].mean() for region in saliency.region_[tested]]
    assert plausible(np.sum((low[tested] < truth) & (truth < high[tested])), tested.sum(), 0.7)

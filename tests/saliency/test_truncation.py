"""The truncation set against onnxruntime, run on images along the line."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from sklearn_si import SelectiveSaliencyTest
from sklearn_si.inference._intervals import clip
from tests.saliency import networks
from tests.shared_files import SHARED, needs_shared

# Single precision cannot place a breakpoint more finely than this.
MARGIN = 1e-3


def direction(region, n_channels, sigma, *, reference=False):
    """Return how the image moves for each unit of z, from the contrast η of the paper."""
    inside = np.broadcast_to(region, (n_channels, *region.shape))
    contrast = inside / inside.sum()
    other = contrast if reference else ~inside / (~inside).sum()
    length = math.hypot(np.linalg.norm(contrast), np.linalg.norm(other))
    return sigma * (contrast if reference else contrast - other) / length


def assert_truncation_is_where(select, image, step, result):
    t, (truncation,), (searched,) = result.statistic[0], result.truncation, result.searched
    ends = np.append(truncation[np.isfinite(truncation)], t)
    middles = np.clip(truncation, -20, 20).mean(axis=1)
    points = [*np.linspace(-20, 20, 201), *middles, *(ends - 2 * MARGIN), *(ends + 2 * MARGIN)]
    observed, answers = select(image), set()
    for z in points:
        if np.abs(z - ends).min() > MARGIN and holds(searched, z):
            same = np.array_equal(select(image + (z - t) * step), observed)
            assert same == holds(truncation, z), z
            answers.add(same)
    assert answers == {True, False}


def holds(intervals, z):
    return bool(((intervals[:, 0] <= z) & (z <= intervals[:, 1])).any())


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["plain", "residual", "unet", "sparse", "simultaneous"])
def test_a_map_keeps_its_region_exactly_on_the_truncation_set(name, seed, reference):
    proto = getattr(networks, name)(8)
    run, rng = networks.runtime(proto), np.random.default_rng(seed)
    image, second = 1.5 * rng.normal(size=(2, 3 if name == "residual" else 1, 8, 8))
    threshold = 0.0 if name == "sparse" else float(run(image)[0].mean())
    saliency = SelectiveSaliencyTest(proto, threshold=threshold, sigma=1.5)
    saliency.fit(image[None], reference=second if reference else None)
    result = saliency.test(method="exhaustive")

    region = run(image)[0][0, 0] > threshold
    np.testing.assert_array_equal(saliency.region_[0], region)
    others = second[:, region] if reference else image[:, ~region]
    assert result.estimate[0] == pytest.approx(image[:, region].mean() - others.mean())
    error = 1.5 * math.sqrt(1 / image[:, region].size + 1 / others.size)
    assert result.std_error[0] == pytest.approx(error)
    step = direction(region, len(image), 1.5, reference=reference)
    assert_truncation_is_where(lambda x: run(x)[0] > threshold, image, step, result)


@pytest.mark.parametrize("upsampling", ["linear", "nearest"])
@pytest.mark.parametrize("target_class", [None, 1])
def test_a_classifier_keeps_its_class_and_region_on_the_truncation_set(target_class, upsampling):
    proto, with_maps = networks.classifier(8, 3, upsampling)
    run = networks.runtime(with_maps)

    def select(image):
        scores, maps = run(image)
        chosen = scores.argmax() if target_class is None else target_class
        return np.append(maps[0, chosen] > 0, chosen)

    images = np.random.default_rng(0).normal(size=(12, 1, 8, 8))
    options = {"target_class": target_class, "upsampling": upsampling}
    saliency = SelectiveSaliencyTest(proto, **options).fit(images)
    assert saliency.target_classes_.tolist() == [select(image)[-1] for image in images]
    for index, (image, chosen) in enumerate(zip(images, saliency.target_classes_, strict=True)):
        expected = run(image)[1][0, chosen]
        np.testing.assert_allclose(saliency.saliency_map_[index], expected, atol=1e-5)
        if 0 < (expected > 0).mean() < 1:
            result = saliency.test(method="exhaustive", features=[index])
            assert_truncation_is_where(select, image, direction(expected > 0, 1, 1.0), result)
            assert ("predicted class" in repr(result)) == (target_class is None)


def test_the_predicted_class_cuts_a_truncation_set_that_the_region_does_not():
    # Both maps are multiples of the image, and class 0 wins while the image's mean is positive.
    m = networks.Model((1, 2, 2))
    m("Gemm", m("Flatten", m("GlobalAveragePool", "x")), [[2.0, 1.0]])
    image, reference = np.array([[5.0, -1.0], [-1.0, -1.0]]), np.zeros((2, 2))
    named, predicted = (
        SelectiveSaliencyTest(m.proto(), target_class=target).fit(image, reference=reference).test()
        for target in (0, None)
    )
    # The bright pixel is (5 + z √2) / 2, and must exceed 0 for the region, or 3 for the class.
    edge, t = 1 / math.sqrt(2), 5 / math.sqrt(2)
    assert named.pvalue[0] == pytest.approx(stats.norm.sf(t) / stats.norm.sf(-t), rel=1e-5)
    assert predicted.pvalue[0] == pytest.approx(stats.norm.sf(t) / stats.norm.sf(edge), rel=1e-5)


def test_over_conditioning_holds_every_activation_fixed():
    m = networks.Model((1, 6, 6))
    hidden = m.conv("x", 1, 4)
    proto = networks.balanced(m, m("Relu", hidden), 4)
    run, image = networks.runtime(m.proto(hidden, proto.graph.output[0].name)), m.random(1, 6, 6)
    saliency = SelectiveSaliencyTest(proto).fit(image)

    def signs(image):
        return np.concatenate([output.ravel() > 0 for output in run(image)])

    step = direction(saliency.region_[0], 1, 1.0)
    assert_truncation_is_where(signs, image, step, saliency.test(method="over-conditioned"))


def test_an_answer_does_not_depend_on_the_way_there():
    image = np.random.default_rng(0).normal(size=(8, 8))
    (row,), _ = SelectiveSaliencyTest(networks.unet(8)).fit(image)._hypotheses(None)
    walker, z, stretches = row.line(), -30.0, []
    while z < 30:
        stretches.append((z, walker.look(z, 1)))
        z = stretches[-1][1][2] + 1e-9
    assert len(stretches) > 300
    for z, answer in stretches[::-25]:
        assert row.line().look(z, 1) == answer
        assert walker.look(z, 1) == answer


def test_terms_that_cancel_do_not_make_a_region():
    # 0.1 x + 0.2 x − 0.3 x is rounding error. Only the bright pixels stand above it.
    m = networks.Model((1, 6, 6))
    parts = [m("Div", m("Mul", "x", factor), 10.0) for factor in (1.0, 2.0, 3.0)]
    bright = m("Relu", m("Sub", "x", 1.0))
    m("Add", m("Sub", m("Add", *parts[:2]), parts[2]), bright)
    image = m.random(6, 6)
    noisy, clean = (SelectiveSaliencyTest(m.proto(*end)).fit(image) for end in ([], [bright]))
    np.testing.assert_array_equal(noisy.region_, image > 1)
    assert noisy.selective_pvalues_ == pytest.approx(clean.selective_pvalues_, rel=1e-5)


@needs_shared
@pytest.mark.parametrize(
    "name", ["classifier_torchscript", "classifier_dynamo", "map", "map_convtranspose"]
)
def test_regions_and_pvalues_agree_with_si4onnx(name):
    folder = SHARED / "saliency"
    cases = json.loads((folder / "si4onnx.json").read_text())
    with np.load(folder / "images.npz") as images:
        saliency = SelectiveSaliencyTest(folder / f"{name}.onnx").fit([images[c] for c in cases])
    result = saliency.test(alternative="equal-tailed")
    for index, case in enumerate(cases.values()):
        assert saliency.region_[index].sum() == case["n_salient"]
        assert result.statistic[index] == pytest.approx(case["statistic"], rel=1e-6)
        low, high = case["equal_tailed_bounds"]
        assert low <= result.pvalue[index] <= high
        within_its_search = clip(result.truncation[index], *case["searched"][0])
        np.testing.assert_allclose(within_its_search, case["truncation"], atol=1e-4)

"""Batches, options, storage and parallel runs."""

import pickle
import sys

import joblib
import numpy as np
import onnx
import pytest
from scipy import special, stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sklearn_si import SelectiveSaliencyTest
from tests.saliency import networks

MODEL = networks.brightness(8)
IMAGES = np.random.default_rng(0).normal(size=(4, 8, 8))
IMAGES[:, 2:5, 2:5] += 2


def assert_same_results(first, second):
    np.testing.assert_array_equal(first.pvalue, second.pvalue)
    np.testing.assert_array_equal(first.n_iter, second.n_iter)
    for ours, theirs in zip(first.truncation, second.truncation, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_a_batch_is_its_images_one_by_one():
    batch = SelectiveSaliencyTest(MODEL).fit(IMAGES)
    assert batch.saliency_map_.shape == batch.region_.shape == IMAGES.shape
    for index, image in enumerate(IMAGES):
        single = SelectiveSaliencyTest(MODEL).fit(image)
        np.testing.assert_array_equal(single.region_, batch.region_[index], strict=True)
        assert single.selective_pvalues_.tolist() == [batch.selective_pvalues_[index]]
    assert batch.test(features=[3, 1]).pvalue.tolist() == batch.selective_pvalues_[[3, 1]].tolist()


def test_empty_and_full_regions_are_reported_and_the_rest_completes():
    images = [np.full((8, 8), -5.0), IMAGES[0], np.full((8, 8), 50.0)]
    with pytest.warns(UserWarning, match="equal their neighbours"):
        saliency = SelectiveSaliencyTest(MODEL).fit(images)
    with pytest.warns(UserWarning, match="untestable") as caught:
        result = saliency.test()
    assert np.isnan(result.pvalue).tolist() == [True, False, True]
    assert "'0': untestable, because the region is empty" in str(caught[0].message)
    assert "'2': untestable, because the region is full" in str(caught[1].message)
    assert "the region is full" in str(result)


def test_a_pixel_exactly_on_the_threshold_is_reported_as_a_tie():
    m = networks.Model((1, 2, 2))
    m("Abs", "x")
    saliency = SelectiveSaliencyTest(m.proto(), threshold=1).fit([[-1, 3], [0, 2]])
    with pytest.warns(UserWarning, match="exact tie"):
        assert saliency.test().pvalue[0] == 1


def test_a_final_sigmoid_moves_into_the_threshold():
    m = networks.Model((1, 8, 8))
    logits = m.conv("x", 1, 2)
    m("Squeeze", m("Sigmoid", logits), [0])
    squashed = SelectiveSaliencyTest(m.proto(), threshold=0.7, target_class=1).fit(IMAGES)
    raw = SelectiveSaliencyTest(m.proto(logits), threshold=special.logit(0.7), target_class=1)
    expected = [networks.runtime(m.proto())(image[None])[0][1] for image in IMAGES]
    np.testing.assert_allclose(squashed.saliency_map_, expected, atol=1e-6)
    assert_same_results(squashed.test(), raw.fit(IMAGES).test())


@pytest.mark.parametrize("ending", ["Identity", "Sigmoid", "Softmax", "LogSoftmax"])
@pytest.mark.parametrize("head", ["matmul", "convolution", "two layers"])
def test_any_affine_head_gives_the_class_activation_map(head, ending):
    m = networks.Model((1, 8, 8))
    features, weights = m.block("x", 1, 4), m.random(4, 3)
    if head == "matmul":
        scores = m("Add", m("MatMul", m("ReduceMean", features, [2, 3], keepdims=0), weights), 1.0)
    elif head == "convolution":
        pooled = m("AveragePool", features, kernel_shape=[8, 8])
        scores = m("Flatten", m("Conv", pooled, weights.T[:, :, None, None]))
    else:
        pooled = m("Flatten", m("GlobalAveragePool", features))
        scores = m("Gemm", m("Dropout", m("Mul", pooled, 2.0)), weights / 2)
    m(ending, scores)
    saliency = SelectiveSaliencyTest(m.proto(), target_class=2).fit(IMAGES[0])
    (maps,) = networks.runtime(m.proto(features))(IMAGES[:1])
    expected = np.einsum("chw,c->hw", maps[0], weights[:, 2])
    np.testing.assert_allclose(saliency.saliency_map_, expected, atol=1e-5)


def test_a_model_of_free_size_takes_any_image():
    m = networks.Model((1, "height", "width"))
    m.conv("x", 1, 1)
    saliency = SelectiveSaliencyTest(m.proto())
    for image in (IMAGES[0], IMAGES[0, :5, :3]):
        (expected,) = networks.runtime(m.proto())(image[None])
        np.testing.assert_allclose(saliency.fit(image).saliency_map_, expected[0, 0], atol=1e-5)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_the_image_do_not_matter(scale):
    m = networks.Model((1, 8, 8))
    m("MaxPool", m("Relu", "x"), kernel_shape=[3, 3], pads=[1, 1, 1, 1])
    first, second = (
        SelectiveSaliencyTest(m.proto(), threshold=2 * unit, sigma=unit).fit(unit * IMAGES)
        for unit in (1.0, scale)
    )
    assert second.selective_pvalues_ == pytest.approx(first.selective_pvalues_, rel=1e-5)


def test_sigma_from_background_images_gives_a_t_test():
    background = np.random.default_rng(1).normal(size=(3, 2, 4)) + np.arange(3)[:, None, None]
    saliency = SelectiveSaliencyTest(MODEL, sigma=None).fit(IMAGES[0], background=background)
    assert saliency.sigma_ == pytest.approx(np.sqrt(background.var(axis=(1, 2), ddof=1).mean()))
    result = saliency.test()
    assert result.naive_pvalue == pytest.approx(2 * stats.t.sf(abs(result.statistic), 21))
    assert "21 degrees of freedom" in " ".join(repr(result).split())


def test_fit_keeps_its_own_copy_of_the_images_and_the_model():
    images, model = IMAGES.copy(), networks.brightness(8)
    saliency = SelectiveSaliencyTest(model).fit(images)
    np.testing.assert_array_equal(images, IMAGES)
    assert model == MODEL
    images[:] = 0
    model.Clear()
    np.testing.assert_array_equal(saliency.images_[:, 0], IMAGES)
    assert_same_results(saliency.test(), SelectiveSaliencyTest(MODEL).fit(IMAGES).test())


def test_a_pickle_outlives_the_model_file_and_its_external_weights(tmp_path):
    path = tmp_path / "model.onnx"
    options = {"save_as_external_data": True, "location": "weights", "size_threshold": 0}
    onnx.save(networks.brightness(8), path, **options)
    saliency = clone(SelectiveSaliencyTest(path)).fit(IMAGES)
    stored = pickle.dumps((saliency, saliency.test()))
    for file in tmp_path.iterdir():
        file.unlink()
    restored, result = pickle.loads(stored)
    expected = SelectiveSaliencyTest(MODEL).fit(IMAGES).test()
    assert_same_results(restored.test(), expected)
    np.testing.assert_array_equal(
        result.confidence_interval().low, expected.confidence_interval().low
    )


def test_a_failed_fit_cannot_be_tested():
    saliency = SelectiveSaliencyTest(MODEL).fit(IMAGES)
    with pytest.raises(ValueError, match="shape"):
        saliency.fit(IMAGES[:, 1:])
    with pytest.raises(NotFittedError):
        saliency.test()


def test_threads_give_the_serial_results_and_a_progress_bar(capsys):
    with joblib.parallel_config(backend="threading"):
        result = SelectiveSaliencyTest(MODEL, n_jobs=2, verbose=True).fit(IMAGES).test()
    assert "4/4" in capsys.readouterr().err
    assert_same_results(result, SelectiveSaliencyTest(MODEL).fit(IMAGES).test())


def test_a_dask_cluster_gives_the_serial_results(dask_client):
    serial = SelectiveSaliencyTest(MODEL).fit(IMAGES).test()
    with joblib.parallel_config(backend="dask"):
        result = SelectiveSaliencyTest(MODEL, n_jobs=2).fit(IMAGES).test()
    assert_same_results(result, serial)

    def networks_read():
        from sklearn_si.saliency._network import read_network

        return read_network.cache_info().currsize

    assert any(dask_client.run(networks_read).values())


def test_the_kernels_give_the_same_pvalue_as_plain_python(monkeypatch):
    expected = SelectiveSaliencyTest(MODEL).fit(IMAGES[0]).test(precision=0.01)
    monkeypatch.setattr("sklearn_si.saliency._cursor.compiled", lambda function: function)
    monkeypatch.setitem(sys.modules, "torch", None)
    result = SelectiveSaliencyTest(MODEL).fit(IMAGES[0]).test(precision=0.01)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-6)

"""What SaliencyDisplay draws."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgba

from sklearn_si import SelectiveSaliencyTest
from sklearn_si.plotting import SaliencyDisplay

IMAGES = 100 + np.random.default_rng(0).normal(size=(2, 3, 6, 7))
MASK = np.arange(42).reshape(6, 7) > 6


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def model():
    options = {"threshold": 100.5, "randomization": 0.25, "random_state": 0}
    return SelectiveSaliencyTest(lambda image: image[0], **options).fit(IMAGES, mask=MASK)


def test_the_real_image_is_drawn_in_colour_under_its_map(model):
    display = SaliencyDisplay.from_estimator(model, 1)
    colours = np.moveaxis(display.image_.get_array(), -1, 0)
    np.testing.assert_allclose(colours * np.ptp(IMAGES[1]) + IMAGES[1].min(), IMAGES[1])
    overlay = display.overlay_.get_array()
    np.testing.assert_array_equal(overlay.mask, ~MASK)
    np.testing.assert_array_equal(overlay[MASK], model.saliency_map_[1][MASK])
    np.testing.assert_array_equal(display.veil_.get_array()[..., 3] > 0, ~MASK)
    assert "selective p" in display.caption_.get_text()


@pytest.mark.parametrize("n_channels", [1, 2, 4])
def test_other_channels_are_drawn_as_their_mean(n_channels):
    image = np.random.default_rng(0).normal(size=(n_channels, 6, 7))
    display = SaliencyDisplay(image, MASK).plot()
    np.testing.assert_allclose(display.image_.get_array(), image.mean(axis=0))
    np.testing.assert_array_equal(display.overlay_.get_array(), MASK)


def test_styles_reach_their_artists(model):
    display = SaliencyDisplay.from_estimator(
        model,
        image_kwargs={"origin": "lower"},
        overlay_kwargs={"cmap": "inferno", "alpha": 0.3},
        outline_kwargs={"colors": "cyan", "lw": 4},
    )
    assert display.image_.origin == display.overlay_.origin == display.veil_.origin == "lower"
    assert (display.overlay_.cmap.name, display.overlay_.get_alpha()) == ("inferno", 0.3)
    assert display.outline_.get_edgecolor().tolist() == [list(to_rgba("cyan"))]
    assert list(display.outline_.get_linewidth()) == [4]


@pytest.mark.parametrize(("style", "paper"), [("default", 1.0), ("dark_background", 0.0)])
def test_pixels_outside_the_mask_fade_into_the_background(style, paper):
    with plt.style.context(style):
        display = SaliencyDisplay(IMAGES[0], MASK, mask=MASK).plot()
    assert display.veil_.get_array()[0, 0, :3].tolist() == [paper] * 3


@pytest.mark.parametrize("name", ["region", "saliency_map", "mask"])
def test_planes_of_another_shape_are_refused(name):
    with pytest.raises(ValueError, match=f"image and {name} must"):
        SaliencyDisplay(IMAGES[0], **{"region": MASK, name: MASK.T})

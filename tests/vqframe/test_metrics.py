import math

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from tests.pictures import noise, scene
from vqframe import VqframeError, metrics


@pytest.mark.parametrize(("components", "depth"), [(3, 8), (1, 10)])
def test_psnr_and_ssim_agree_with_scikit_image(components, depth):
    original, white = scene(75, 41, components, depth), (1 << depth) - 1
    decoded = original ^ noise(75, 41, components, depth) >> depth - 4
    expected = structural_similarity(original, decoded, channel_axis=2, data_range=white)
    assert metrics.ssim(original, decoded, depth) == pytest.approx(expected, abs=1e-9)
    expected = peak_signal_noise_ratio(original, decoded, data_range=white)
    assert metrics.psnr(original, decoded, depth) == pytest.approx(expected)


@pytest.mark.parametrize("size", [(1, 1), (3, 20), (40, 2)])
def test_extremes_on_pictures_smaller_than_the_window(size):
    black, white = (np.full((*size, 3), level, np.uint8) for level in (0, 255))
    assert (metrics.psnr(white, white), metrics.ssim(white, white)) == (math.inf, 1)
    assert (metrics.psnr(black, white), metrics.max_error(black, white)) == (0, 255)
    assert metrics.ssim(black, white) < 0.001


def test_shapes_must_match():
    with pytest.raises(VqframeError, match="shapes"):
        metrics.psnr(scene(4, 4), scene(4, 4, 1))

import imageruler
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from hsray.geometry.feature_size import minimum_length_scale


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(2, 60), st.integers(2, 60)),
    blur_px=st.sampled_from([0, 1, 3, 6, 12]),
    level=st.floats(-1.5, 1.5),
    periodic=st.booleans(),
)
def test_the_sizes_are_imagerulers(seed, shape, blur_px, level, periodic):
    noise = np.random.default_rng(seed).normal(size=shape)
    field = ndimage.gaussian_filter(noise, blur_px, mode="wrap")
    solid = field - field.mean() > level * field.std()
    expected = imageruler.minimum_length_scale(solid, (periodic, periodic))
    assert minimum_length_scale(solid, periodic) == expected

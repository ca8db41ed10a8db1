"""Colour profiles, against the arithmetic of the colour spaces."""

import struct

import numpy as np
import pytest

from tvstudio.files import Metadata, Picture, colour

PROPHOTO = (0.3457, 0.3585, 0.7347, 0.2653, 0.1596, 0.8404, 0.0366, 0.0001)
PROPHOTO_TO_SRGB = np.array([[2.0341, -0.7274, -0.3067], [-0.2288, 1.2317, -0.0029], [-0.0086, -0.1533, 1.1619]])
SHARES = 0.4 + 0.1 * np.random.default_rng(0).random((6, 8, 3))


def encoded(light):
    return 1.055 * light ** (1 / 2.4) - 0.055


@pytest.mark.parametrize(("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.float32, 1), (np.float32, 255)])
def test_prophoto_converts_as_its_matrix_says(dtype, white):
    pixels = (SHARES * white).astype(dtype)
    picture = Picture(pixels, metadata=Metadata(icc=colour.profile(PROPHOTO, colour.power(1.8))))
    converted = colour.in_srgb(picture, [])
    expected = encoded((pixels / white) ** 1.8 @ PROPHOTO_TO_SRGB.T)
    np.testing.assert_allclose(converted.pixels / white, expected, atol=0.006)
    assert converted.pixels.dtype == dtype and not colour.differs_from_srgb(converted.metadata.icc)


@pytest.mark.parametrize(
    "metadata",
    [Metadata(gamma=1.0), Metadata(png_chunks=[("cICP", struct.pack("4B", 1, 8, 0, 1))])],
)
@pytest.mark.parametrize("shares", [SHARES, SHARES[..., 0]])
def test_pngs_chunks_count_as_a_profile(metadata, shares):
    converted = colour.in_srgb(Picture((shares * 65535).astype(np.uint16), metadata=metadata), [])
    np.testing.assert_allclose(converted.pixels / 65535, encoded(shares), atol=0.004)
    assert colour.in_srgb(converted, []) is converted


def test_hdr_curves_show_18_percent_grey_as_it_is():
    # Of a white of 203 cd/m², that is 36.5 cd/m², which PQ stores as 0.411.
    assert colour.coded_curve(colour.PQ)(np.array([0, 0.411, 1])) == pytest.approx([0, 0.18, 1], abs=0.006)


def test_a_broken_or_unfitting_profile_changes_nothing():
    icc = colour.profile(PROPHOTO, colour.power(1.8))
    for pixels, profile in ((SHARES, icc[:200]), (SHARES[..., 0], icc)):
        picture = Picture(pixels, metadata=Metadata(icc=profile))
        assert colour.in_srgb(picture, []) is picture


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 3])
def test_linear_shadows_are_converted_as_the_formula_says(dtype, channels):
    white = np.iinfo(dtype).max
    ramp = np.arange(white + 1).astype(dtype)[None]
    pixels, icc = (
        np.dstack([ramp] * 3) if channels == 3 else ramp,
        colour.profile(colour.SRGB, colour.power(1), channels == 1),
    )
    expected = 255 * np.where(pixels / white < 0.0031308, 12.92 * pixels / white, encoded(pixels / white))
    for wanted in map(np.dtype, (np.uint8, np.uint16)):  # The canvas asks for the first.
        shown = colour.to_srgb(pixels, icc, wanted) * (255 / np.iinfo(wanted).max)
        np.testing.assert_allclose(shown, expected, atol=1)

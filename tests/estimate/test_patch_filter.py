"""The patch filter's kernels against plain NumPy."""

import numpy as np
import pytest
import pywt
from scipy import fft, signal

from tests.reference import blocks
from tvstudio.estimate.noise.model import NoiseModel
from tvstudio.filters.patches import matching, rows, shrinkage, transforms
from tvstudio.filters.patches.blocks import CHEQUERED, HALO, ONE_CORNER, PAD, WIDTH, PatchBlock, blocks_over
from tvstudio.filters.patches.collaborative import filter_patches

BLOCK, SHAPE = PatchBlock(3, 5, 7, 3), (110, 80)  # Tall enough for the rings to wrap.
STEPS = np.array([(dy, dx) for dy in (-13, -2, -1, 0, 1, 4, 13) for dx in (-13, -9, -1, 0, 2, 8, 13) if dy or dx])


def haar():
    """Row k is the wavelet that ends up in slot k."""
    rows = np.zeros((16, 16))
    rows[0] = 1
    for k in range(1, 16):
        half = k & -k
        rows[k, k - half : k], rows[k, k : k + half] = 1, -1
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def place(corner):
    row, column = divmod(int(corner), WIDTH)
    return BLOCK.top + row, BLOCK.left + column


def patch(plane, corner):
    row, column = place(corner)
    return plane[row : row + 8, column : column + 8]


def matched(plane, pattern, sigma, locality=0):
    """The groups, and each as its own corner and a matrix: each corner's share of each slot."""
    groups, search, blends = matching.Groups.allocate(), matching.SearchSteps.of(STEPS, sigma, locality), []
    for n in range(matching.match(plane, BLOCK, pattern, search, matching.Scratch.allocate(), groups)):
        entries, matrix = slice(groups.starts[n], groups.starts[n + 1]), np.zeros((16, 100 * WIDTH))
        np.add.at(matrix, (groups.slots[entries], groups.corners[entries]), groups.fractions[entries])
        blends.append((int(groups.corners[entries][0]), matrix))
    return groups, blends


def test_the_matrices_are_the_cosine_and_the_biorthogonal_transform():
    wavelets = np.eye(8)
    found = []
    while len(wavelets) > 1:
        wavelets, high = pywt.dwt(wavelets, "bior1.5", "periodization", axis=0)
        found.insert(0, high)
    expected = np.concatenate([wavelets, *found])
    assert transforms.WAVELET.matrix == pytest.approx(expected / np.linalg.norm(expected, axis=1, keepdims=True))
    assert transforms.COSINE.matrix == pytest.approx(fft.dct(np.eye(8), axis=0, norm="ortho"))


@pytest.mark.parametrize(("sigma", "locality"), [(0, 0), (0.3, 0), (0.4, 1e-3)])
def test_slots_hold_the_nearest_patches_and_blend_those_that_nearly_tie(sigma, locality, rng):
    plane, order, moves = rng.random(SHAPE, np.float32), np.arange(len(STEPS)), STEPS @ [WIDTH, 1]
    blends = matched(plane, 0b1111, sigma, locality)[1]
    lattice = [(HALO + 4 * y) * WIDTH + HALO + 4 * x for y in range(2 * BLOCK.rows) for x in range(2 * BLOCK.columns)]
    assert sorted(corner for corner, _ in blends) == lattice
    for corner, blend in blends:
        distances = np.array([np.linalg.norm(patch(plane, corner) - patch(plane, corner + move)) for move in moves])
        distances = distances * (1 + locality * order) + matching.STEP_PENALTY * sigma * order
        expected = np.zeros_like(blend)
        expected[0, corner] = 1
        apart = np.abs(distances - np.sort(distances)[:15, None])
        expected[1:, corner + moves] = np.maximum(matching.TIE * sigma + 1e-12 - apart, 0)
        assert np.abs(blend - expected / expected.sum(1, keepdims=True)).max() < 5e-3
    assert any(np.count_nonzero(blend) > 16 for _, blend in blends) == (sigma > 0)


@pytest.mark.parametrize("steered", [False, True])
def test_shrinking_is_that_of_the_separable_transform(steered, rng):
    (noisy, pilot), (sums, weights) = rng.random((2, *SHAPE), np.float32), np.zeros((2, *SHAPE), np.float32)
    groups, blends = matched(pilot, CHEQUERED, 2)
    variances, window, gains = rng.uniform(0.5, 2, (16, 8, 8)), rng.uniform(0.5, 1, 8), rng.uniform(0.05, 0.2, SHAPE)
    rings, scratch = np.zeros((3, rows.ROWS), np.float32), np.zeros(shrinkage.SCRATCH, np.float32)
    work = shrinkage.PlaneJob(BLOCK, ONE_CORNER, gains.astype(np.float32), noisy, pilot, sums, weights, rings, scratch)
    kernel = shrinkage.wiener_groups if steered else shrinkage.threshold_groups
    kernel(groups, len(blends), shrinkage.Rule.of(variances, steered, 0.3, 0.6, window), work)

    matrix, expected = (transforms.COSINE if steered else transforms.WAVELET).matrix, np.zeros((2, *SHAPE))
    back = window[:, None] * np.linalg.inv(matrix)
    for corner, blend in ((corner, blend) for corner, blend in blends if corner // WIDTH % 8 == 0):
        used, noise = np.flatnonzero(blend.any(axis=0)), variances * gains[tuple(np.floor_divide(place(corner), 4))]
        mixing = haar() @ blend[:, used]
        stack, model = (
            np.tensordot(mixing, [matrix @ patch(p, c) @ matrix.T for c in used], 1) for p in (noisy, pilot)
        )
        model[0, 0, 0] = 0
        power = signal.convolve(model**2, [[[0, 0.3, 0], [0.3, 1, 0.3], [0, 0.3, 0]]], "same", "direct")
        ramp = np.interp(stack**2 / noise, [1 - shrinkage.RAMP / 2, 1 + shrinkage.RAMP / 2], [0, 1])
        kept = power / (power + noise) if steered else ramp
        kept[0, 0, 0] = 1
        blend[0] *= 0.6
        blend *= (kept**2 * variances / variances.mean()).sum() ** (-0.5 if steered else -1)
        for at, coefficients in zip(used, np.tensordot((haar() @ blend[:, used]).T, stack * kept, 1), strict=True):
            patch(expected[0], at)[...] += back @ coefficients @ back.T
            expected[1][place(at)] += blend[:, at].sum()
    assert np.abs([sums, weights] - expected).max() < 1e-4 * expected.max()
    assert not rings[2].any()


def test_weights_spread_over_their_windows(rng):
    (sums, weights), window = 1 + rng.random((2, 9 + 2 * PAD, 21 + 2 * PAD), np.float32), rng.random(8, np.float32)
    spread, out = signal.convolve2d(weights, np.outer(window, window))[:-7, :-7], np.empty((9, 21), np.float32)
    rows.divide(sums, weights, window, np.empty(sums.shape[1], np.float32), out, 0, 9)
    assert out == pytest.approx((sums / spread)[PAD:-PAD, PAD:-PAD], rel=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (283, 125), (700, 361)])
def test_blocks_stay_inside_the_padding_and_those_of_one_set_apart(shape):
    for phase in np.ndindex(8, 8):
        for together in blocks_over(shape, np.array(phase)):
            touched = np.zeros(np.add(shape, 2 * PAD), int)
            for top, left, down, along in together:
                bottom, right = top + 8 * down + 8 + 2 * HALO - 4, left + 8 * along + 8 + 2 * HALO
                assert min(top, left) >= 0 and bottom <= len(touched) and right <= touched.shape[1]
                touched[top:bottom, left:right] += 1
            assert touched.max() <= 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (8, 9, 1), (13, 70, 3), (45, 34, 3)])
@pytest.mark.parametrize("origin", [(0, 0), (19, 39), (3, 14)])
def test_without_noise_every_pixel_comes_back(shape, origin, rng):
    pixels = rng.random(shape, np.float32)
    assert filter_patches(pixels, [NoiseModel.white(slice(0, shape[2]), 0)], origin) == pytest.approx(pixels, abs=1e-5)


def test_the_number_of_threads_changes_nothing(rng, monkeypatch):
    pixels, results = rng.random((120, 390, 1), np.float32), []
    for threads in "13":
        monkeypatch.setenv("TVSTUDIO_THREADS", threads)
        results.append(filter_patches(pixels, [NoiseModel.white(slice(0, 1), 0.2)]))
    assert np.array_equal(*results)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("sigma", [8, 30])
@pytest.mark.parametrize("whole_levels", [False, True])
def test_the_last_bit_moves_no_pixel_by_much_of_a_level(channels, sigma, whole_levels, rng):
    """Whole levels make distances tie exactly, which a plain sort breaks by rounding."""
    waves = 20 * np.sin(np.add.outer(np.arange(160) / 3, np.arange(160) / 7))[..., None]
    clean = 50 + 150 * blocks((160, 160), channels, noise=0) + waves
    levels = clean + rng.normal(0, sigma, clean.shape)
    pixels = ((levels.round() if whole_levels else levels) / 255).astype(np.float32)
    nudged = np.nextafter(pixels, rng.choice(np.float32([-9, 9]), pixels.shape))
    first = filter_patches(pixels, [NoiseModel.white(slice(0, channels), sigma / 255)])
    second = filter_patches(nudged, [NoiseModel.white(slice(0, channels), sigma / 255 * (1 + 1e-7))])
    assert 255 * np.abs(first - second).max() < 0.2
    assert np.std(255 * first - clean) < sigma / 2

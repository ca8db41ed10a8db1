"""The least TV, or TGV, among the pictures that compress to the very JPEG file that was read."""

import numpy as np

from tvstudio.engine.protocol.stages import FinalSolve
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import InputError
from tvstudio.estimate.noise.jpeg import MID_GREY, TO_RGB, TO_YCC, stored_coefficients
from tvstudio.filters.deblocking import JpegQuantisation
from tvstudio.model.priors import Prior
from tvstudio.model.problem import Problem
from tvstudio.model.quantised import Quantised
from tvstudio.operators.block_dct import coefficients_of
from tvstudio.tasks.denoise.noise import NoiseProfile

LABELS = {"jpeg-tv": "Least TV that gives this JPEG", "jpeg-tgv": "Least TGV that gives this JPEG"}
_CHROMA_REACH = 128  # How far subsampled chroma may lie from its cell's mean, in levels. It is half of chroma's range.
# A coefficient more than this fraction of a step from a multiple was moved by clipping, and stays as it is.
_ON_A_STEP = 0.25
_SETTLED = 1e-5  # The change per iteration that is no longer seen.


def check(source: SourceImage, noise_profile: NoiseProfile) -> None:
    """Refuse a picture that is not a whole, unedited JPEG."""
    if not noise_profile.quantisation or source.image.shape[2] > 3:
        raise InputError(
            "This model needs the blocks of a JPEG, and none were found: the picture is no JPEG, has been resized or "
            "edited since, or is of so high a quality that nothing is to be gained. Choose another model."
        )
    if source.missing is not None:
        raise InputError("This model needs every pixel of the JPEG, and some are missing. Choose another model.")


def stage(name: str, source: SourceImage, quantisation: JpegQuantisation, prior: Prior, strength: float) -> FinalSolve:
    """The stage that solves a JPEG model.

    Colour is solved for as Y, Cb and Cr, and `strength` scales the quantisation intervals.
    """
    colour, level, black = source.image.shape[2] == 3, quantisation.level, -source.units.low / source.units.span
    pixels = source.pixels - np.float32(black)
    planes = np.moveaxis(pixels @ TO_YCC.T if colour else pixels, 2, 0).copy()
    read = quantisation.compression.planes
    # Chroma whose steps could not be read stays as it is.
    unread = [read[0]._replace(steps=0 * read[0].steps)] * (len(planes) - len(read))
    grids, steps = zip(
        *((grid.seen_from(source.box[:2]), each * level) for grid, each, _ in (*read, *unread)), strict=True
    )
    for k in range(len(read)):
        plane = planes[k] - np.float32(0 if k else MID_GREY * level)
        stored = stored_coefficients(plane, grids[k]) / steps[k]
        stored = np.where(np.abs(stored - np.rint(stored)) < _ON_A_STEP, np.rint(stored), stored) * steps[k]
        grids[k].add_coefficients(planes[k], stored - coefficients_of(grids[k].subsampled(plane)))
    data = Quantised(grids, tuple(strength * each / 2 for each in steps), _CHROMA_REACH * level)
    return FinalSolve(
        name, Problem(np.moveaxis(planes, 0, 2), data, prior),
        lambda picture: (picture @ TO_RGB.T if colour else picture) + np.float32(black),
        options={"settle": _SETTLED, "check_every": 20}, observed="the stored picture" + ", as Y, Cb and Cr" * colour,
    )  # fmt: skip

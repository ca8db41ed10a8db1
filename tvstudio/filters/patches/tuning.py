"""The patch filter's constants, as `scripts/fit/patch_filter.py` fits them to simulated noise."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The patch filter's constants. Each is a factor on the noise's variance, unless its comment says otherwise."""

    threshold: float = 7.03  #: The first pass drops coefficients of less power than this. BM3D has 2.7².
    first_sums: float = 0.833  #: The factor for the sums across a group, since its patches overlap and so share noise.
    #: The factor for the differences between the patches' means, which matching has made small.
    first_means: float = 0.887
    first_tilt: float = 1.4  #: The factor at the highest frequency, where pictures hold least.
    wiener: float = 0.465  #: The overall factor in the second pass. The next three are as in the first pass.
    second_sums: float = 6.72
    second_means: float = 0.782
    second_tilt: float = 2.46
    #: The variance of the sums grows with the noise's coarseness to this power, since they then share still more.
    coarse_sums: float = 0.355
    #: All variances grow with the coarseness to this power, since the search then matches noise with noise.
    coarse: float = 0.862
    quarters: float = 0.0461  #: The fraction of the sums' excess that the sums of a group's quarters have.
    chroma: float = 2.51  #: Chroma holds little detail, so it pays to overstate its noise.
    neighbours: float = 0.837  #: The fraction of each adjacent frequency's power that is added to the pilot's.
    window: float = 2.31  #: The β of the Kaiser window, against seams between patches.
    #: See `SearchSteps.of`. In a smooth pilot, a patch far away is often similar only by chance.
    locality: float = 0.00288
    own_weight: float = 0.787  #: The weight of the patch that a group was gathered for, whose noise the others copy.
    pilot: float = 0.272  #: The fraction of the first pass in the result. The two err in different ways.
    half_size: float = 0.93  #: The factor in the half-size picture.


FITTED = Tuning()

"""A prior of your own: directional TV, for mostly upright lines. Four pixels in five are missing."""

import numpy as np
from pictures import SAMPLES, report

import tvstudio as tv


class Upright(tv.Prior):
    """A change down a column costs six times as much as one along a row."""

    formula = "Σ √(36 (∂y u)² + (∂x u)²)"

    def forward(self, u: np.ndarray) -> list[np.ndarray]:
        return [6 * (np.roll(u, -1, axis=-2) - u), np.roll(u, -1, axis=-1) - u]

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        down, along = field
        return 6 * (np.roll(down, 1, axis=-2) - down) + np.roll(along, 1, axis=-1) - along


truth = tv.read(SAMPLES / "brick.png").pixels[100:228, 180:308] / 255
missing = np.random.default_rng(0).random(truth.shape) < 0.8
problem = tv.Problem(truth, tv.L2(2000), Upright(), mask=missing)

if __name__ == "__main__":
    plain = tv.solve(tv.Problem(truth, tv.L2(2000), tv.TV(), mask=missing), tol=1e-2).image
    result = tv.solve(problem, tol=1e-2)
    report("own_prior", truth, plain, result)

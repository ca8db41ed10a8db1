"""Undersampled MRI: about a quarter of the lines of k-space. The measurements are complex."""

import numpy as np
from pictures import phantom, report
from scipy import fft

import tvstudio as tv

rng, truth = np.random.default_rng(0), phantom()
frequency = np.abs(fft.fftfreq(len(truth)))
lines = (frequency < 0.04) | (rng.random(len(truth)) < 0.2)


def forward(u: np.ndarray) -> np.ndarray:
    return fft.fft2(u, norm="ortho")[lines]


def adjoint(y: np.ndarray) -> np.ndarray:
    spectrum = np.zeros(truth.shape, complex)
    spectrum[lines] = y
    return fft.ifft2(spectrum, norm="ortho")


scanner = tv.Operator((forward, adjoint), truth.shape)
noise = rng.normal(0, 0.01, (2, *scanner.measurement_shape))
k_space = forward(truth) + noise[0] + 1j * noise[1]
problem = tv.Problem(k_space, tv.L2(200), tv.TV(), operator=scanner)

if __name__ == "__main__":
    result = tv.solve(problem, tol=1e-3)
    report("mri", truth, scanner.adjoint(k_space), result)

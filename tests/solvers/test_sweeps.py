import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks
from tvstudio.jit import compiled
from tvstudio.operators.gradient import Gradient
from tvstudio.solvers.kernels import sweeps


def plainly(u, p, seen, schedule, isotropic):
    ahead = u
    for sigma, shrink, tau, slope, reach, omega, *relaxations in schedule:
        alpha, beta = relaxations or (1, 1)
        q = p + sigma * Gradient().forward(ahead)
        p = p + alpha * (q / np.maximum(shrink, np.sqrt((q**2).sum((0, 1) if isotropic else 1, keepdims=True))) - p)
        r = u - tau * Gradient().adjoint(p) - seen.f
        new = seen.f + r - seen.masked(np.clip(slope * r, -reach, reach))
        u, ahead = u + beta * (new - u), new + omega * (new - u)
    return u, p


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(("shape", "channels"), [((1, 1), 0), ((1, 9), 2), ((9, 1), 0), ((43, 83), 0), ((40, 64), 3)])
def test_a_sweep_is_so_many_plain_iterations(shape, channels, general, isotropic, threads, monkeypatch, rng):
    monkeypatch.setenv("TVSTUDIO_THREADS", str(threads))
    monkeypatch.setattr(compiled, "_SAMPLES_WORTH_A_THREAD", 1)
    mask = (rng.random(shape) < 0.3) & (shape != (1, 1)) if general else None
    seen = tv.Problem(blocks(shape, channels), mask=mask).observed(np.float32)
    schedule = [
        (2 + k, 1.1, 0.05, 0.6, *((0.02, 0.9, 1.3, 1.6) if general else (sweeps.NO_REACH, 0))) for k in range(5)
    ]
    u, p = seen.f.copy(), np.zeros((2, *seen.f.shape), np.float32)
    expected = plainly(u, p, seen, schedule, isotropic)
    sweeps.sweep(u, u.copy() if general else None, p, seen, schedule, isotropic)
    np.testing.assert_allclose(u, expected[0], atol=1e-5)
    np.testing.assert_allclose(p, expected[1], atol=1e-4)


@pytest.mark.parametrize("data", [tv.L2(8), tv.L1(1.2)], ids=repr)
def test_the_result_does_not_depend_on_the_thread_count(data, monkeypatch):
    results = []
    for threads in "125":
        monkeypatch.setenv("TVSTUDIO_THREADS", threads)
        results.append(tv.solve(tv.Problem(blocks((400, 420)), data), tol=1e-3).image)
    np.testing.assert_array_equal(results[1:], [results[0]] * 2)

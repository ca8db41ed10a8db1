"""Fits `tvstudio/estimate/noise/regression.npz` to simulated pictures. It takes about 25 minutes on one core."""

import itertools

import numpy as np
import torch

from scripts.fit.devices import shot
from tvstudio.estimate.noise import regression
from tvstudio.estimate.noise.cells import TINY, CellGrid, Cells
from tvstudio.estimate.noise.spectrum import RING_SIZES, RINGS

SIDE, HELD_OUT, BATCH, DECAY = 208, 400, 16, 0.03
ROUNDS = (7000, 50, 3e-3), (7000, 10, 1.5e-3)  #: New pictures, then the epochs over all so far, and the highest rate.
SUMMARY, HIDDEN = 16, (48, 96, 64)
#: What each ring counts for, at full and at half size. The higher rings at half size repeat the lower at full size.
IMPORTANCE = np.array([[0.5, 1, 1.5, 1.5, 1.5, 1, 1, 0.5], [0.2, 0.4, 0.5, 0.5, 0.3, 0.2, 0.2, 0.1]])


def example(seed: int) -> list[np.ndarray] | None:
    """The inputs that differ between pictures, the true log powers, and the weight of each."""
    rng = np.random.default_rng(seed)
    taken, grid = shot(rng, SIDE), CellGrid.over((SIDE, SIDE))
    low, span = taken.noisy.min(), np.ptp(taken.noisy) or 1
    missing = None
    if rng.random() < 0.1:  # A small picture.
        missing = np.ones((SIDE, SIDE), bool)
        missing[: rng.integers(96, 160), : rng.integers(96, 160)] = False
    cells = Cells.of(grid, grid.cut((taken.noisy - low) / span), None if missing is None else grid.cut(missing))
    if not (usable := cells.usable).any():
        return None
    priors = regression.CaptureHints(taken.jpeg_step and taken.jpeg_step / span, taken.iso and taken.iso / span**2)
    given, reference, floor = regression.inputs(cells, priors)
    power = Cells.of(grid, grid.cut((taken.noisy - taken.clean) / span)).power.astype(np.float64) + TINY
    shape = power[usable].mean(axis=0)
    counts = (RING_SIZES * shape[0, 0] ** 0.5)[1:]  # A cell's own spectrum is too rough: only its level is kept.
    levels = np.average(power[:, 0, 0, 1:] / shape[0, 0, 1:], axis=1, weights=counts)
    truth, weight = np.zeros((2, len(power), 3, 2, RINGS), np.float32)
    truth[:, : len(shape)] = np.log(levels[:, None, None, None] * shape + floor) - reference
    weight[usable, : len(shape)] = IMPORTANCE * np.array([1, 0.25, 0.25])[: len(shape), None, None]
    return [*given, truth.reshape(len(power), -1), weight.reshape(len(power), -1)]


def initial(features: int) -> dict[str, torch.Tensor]:
    luma, outputs = regression.POWERS // 3 + SUMMARY, 3 * 2 * RINGS + 2
    both = features + SUMMARY + 3 * luma + 2 * regression.POWERS // 3 + 2
    shapes = {
        "cell 1": (features, HIDDEN[0]), "cell 2": (HIDDEN[0], 3 + SUMMARY), "hidden 1": (both, HIDDEN[1]),
        "hidden 2": HIDDEN[1:], "out": (HIDDEN[2], outputs), "direct": (both, outputs),
    }  # fmt: skip
    gains = {"out": 0.1, "direct": 0.01}
    weights = {name: torch.randn(shape) * gains.get(name, 1) / shape[0] ** 0.5 for name, shape in shapes.items()}
    weights |= {f"{name} bias": torch.zeros(shape[1]) for name, shape in shapes.items()}
    return weights


def fit(
    examples: list[list[np.ndarray]], start: dict[str, np.ndarray], epochs: int, rate: float
) -> dict[str, np.ndarray]:
    features, usable, bins, down, across, truth, weight = (
        torch.tensor(np.array(each)) for each in zip(*examples, strict=True)
    )
    count = len(examples) - HELD_OUT
    weights = {name: torch.tensor(each).float() for name, each in start.items()} or initial(features.shape[-1])
    weights = {name: each.requires_grad_() for name, each in weights.items()}
    optimiser = torch.optim.AdamW(weights.values(), rate, weight_decay=DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, total_steps=epochs * (count // BATCH), pct_start=0.1
    )

    def loss(which: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Laplace's likelihood, so the estimate is a median; hard cells are kept from being given up on."""
        given = regression.Inputs(features[which], usable[which], bins[which], down[0], across[0])
        log_power, log_error = regression.forward(weights, given, torch)
        log_error = log_error[..., [0, 1, 1]].repeat_interleave(2 * RINGS, -1)
        errors, share = (log_power - truth[which]).abs(), weight[which] / weight[which].sum()
        likelihood = (errors / log_error.exp() + log_error) * (log_error.detach() / 2).exp()
        return (likelihood * share).sum(), (errors.detach() * share).sum()

    for epoch in range(epochs):
        for which in torch.randperm(count)[: count // BATCH * BATCH].reshape(-1, BATCH):
            optimiser.zero_grad()
            loss(which)[0].backward()
            torch.nn.utils.clip_grad_norm_(weights.values(), 1)
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            fitted, unseen = (loss(torch.arange(first, first + HELD_OUT))[1] for first in (0, count))
        print(f"Epoch {epoch + 1}: mean error in log power {fitted:.3f}, on pictures held out {unseen:.3f}", flush=True)
    return {name: each.detach().numpy().astype(np.float16) for name, each in weights.items()}


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    fitted, seen, seeds = {}, [], itertools.count()
    for pictures, *schedule in ROUNDS:
        seen += [each for seed in itertools.islice(seeds, pictures) if (each := example(seed))]
        fitted = fit(seen, fitted, *schedule)
    np.savez_compressed(regression.WEIGHTS_FILE, **fitted)

"""Priors written as a newcomer to the package would write them."""

from dataclasses import dataclass

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks

NOISY = blocks((7, 8))


class Rows(tv.Prior):
    def forward(self, u):
        return [np.roll(u, -1, -1) - u]

    def adjoint(self, field):
        return np.roll(field[0], 1, -1) - field[0]


def test_a_prior_may_set_its_attributes_when_it_is_made_and_name_its_own_freely():
    class Doubled(Rows):
        def __init__(self):
            self.groups, self.formula = [(slice(None), 2.0)], "2 Σ |∂x u|"
            self.guide, self.neighbours = NOISY[None], 2

    doubled = tv.Problem(NOISY, tv.L2(16), Doubled(), spacing=(1, 1))
    assert "2 Σ |∂x u|" in doubled.formula
    assert tv.solve(doubled).energy == pytest.approx(2 * tv.solve(tv.Problem(NOISY, tv.L2(8), Rows())).energy, 3e-4)
    assert tv.solve(tv.Problem(np.stack([NOISY] * 2), tv.L2(16), Doubled(), axes="ZYX")).converged


def test_a_dataclass_that_holds_an_array_takes_a_warm_start():
    @dataclass
    class Holding(Rows):
        table: np.ndarray

    first, second = (tv.Problem(NOISY, tv.L2(8), Holding(NOISY + shift)) for shift in (0, 1))
    assert tv.solve(second, start=tv.solve(first)).converged


def test_a_value_that_the_dual_does_not_match_is_refused():
    class Squared(Rows):
        def value(self, field):
            return float(np.sum(field**2))

    with pytest.raises(tv.InputError, match="Squared has a value of its own"):
        tv.Problem(NOISY, prior=Squared())


@pytest.mark.parametrize("changes", [{"forward": Rows.forward}, {"groups": [(slice(None), 3.0)]}])
def test_a_subclass_of_tv_is_told_that_its_changes_are_ignored(changes):
    with pytest.warns(UserWarning, match="Derive it from tv.Prior") as caught:
        tv.Problem(NOISY, prior=type("Changed", (tv.TV,), changes)())
    assert caught[0].filename == __file__

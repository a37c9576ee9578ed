"""Generalized Fibonacci search (Algorithm 2): the peak of a unimodal function on [−½, ½].

The search is a state that its caller advances, since a cached kernel cannot be passed a function:

    search = begin()
    while searching(search, plan):
        search = advance(search, plan, objective(probe(search, plan)))
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gr_afdm import checks
from gr_afdm.dsp.compiler.jit import inline

_UNKNOWN = -1.0  # The objective is a power, never negative.


class SearchSteps(NamedTuple):
    """Where each step cuts the interval."""

    ratios: np.ndarray  # η for each step
    tolerance: float  # ε
    reuse: bool  # whether a step's inner point is one of the next step's, as when p = q = 1


class Search(NamedTuple):
    """The interval of uncertainty, and the objective at its two inner points."""

    step: int
    low: float
    high: float
    left: float
    right: float


def make_plan(steps: int, tolerance: float, fibonacci: Sequence[int]) -> SearchSteps:
    """η_g = q S(N_G − g − 1) / S(N_G − g + 1), with S(i + 2) = p S(i + 1) + q S(i)."""
    steps = checks.integer("search_steps", steps, 1, 100)
    if np.shape(fibonacci) != (4,):
        raise ValueError(f"fibonacci is {fibonacci!r}. Use (a, b, p, q), such as (1, 1, 1, 1).")
    a, b, p, q = (
        checks.integer(f"The Fibonacci {name}", value, least, 1000)
        for name, value, least in zip("abpq", fibonacci, (0, 0, 1, 1), strict=True)
    )
    if a + b == 0:
        raise ValueError("The Fibonacci a and b are both 0. Make one of them positive.")
    numbers = [a, b]
    for _ in range(steps + 1):
        numbers.append(p * numbers[-1] + q * numbers[-2])
    exact = [Fraction(q * numbers[i], numbers[i + 2]) for i in range(steps, 0, -1)]
    # Past one half the two points swap sides; at one half they meet, and are parted a little.
    ratios = np.array([0.49 if 2 * eta == 1 else float(min(eta, 1 - eta)) for eta in exact])
    tolerance = checks.number("search_tolerance", tolerance, 0, 1)
    return SearchSteps(ratios, tolerance, p == q == 1 and a * b > 0)


@inline
def begin() -> Search:
    return Search(0, -0.5, 0.5, _UNKNOWN, _UNKNOWN)


@inline
def searching(search: Search, plan: SearchSteps) -> bool:
    return search.step < len(plan.ratios) and search.high - search.low >= plan.tolerance


@inline
def probe(search: Search, plan: SearchSteps) -> float:
    """The point whose objective is wanted next."""
    inset = plan.ratios[search.step] * (search.high - search.low)
    return search.low + inset if search.left == _UNKNOWN else search.high - inset


@inline
def advance(search: Search, plan: SearchSteps, value: float) -> Search:
    """Take the probe's objective. With both known, keep the side of the larger."""
    step, low, high, left, right = search
    left, right = (value, right) if left == _UNKNOWN else (left, value)
    if right == _UNKNOWN:
        return Search(step, low, high, left, right)
    inset = plan.ratios[step] * (high - low)
    if left > right:
        return Search(step + 1, low, high - inset, _UNKNOWN, left if plan.reuse else _UNKNOWN)
    return Search(step + 1, low + inset, high, right if plan.reuse else _UNKNOWN, _UNKNOWN)


@inline
def middle(search: Search) -> float:
    return (search.low + search.high) / 2

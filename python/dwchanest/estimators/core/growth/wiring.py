"""Chains that are cabled in another order than the sounding's: a fault with no parameter to fit."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dwchanest.estimators.core.ascent import Ascent
from dwchanest.estimators.core.problem import Problem
from dwchanest.estimators.core.settings import SETTINGS
from dwchanest.model.types import ComplexArray

# Up to so many chains every order is tried; up to the second, swapped pairs and rotations.
ALL_ORDERS, SOME_ORDERS = 4, 8


class Wiring(NamedTuple):
    """Another order of one end's chains.

    Attributes:
        problem: for that order.
        y: the frame in that order.
        cost: minus the log prior odds of it, in nats.
        warning: names it.
    """

    problem: Problem
    y: ComplexArray
    cost: float
    warning: str


def likeliest_wiring(problem: Problem, y: ComplexArray) -> Wiring | None:
    """Return the order under which two searches explain the frame best, if not the given one."""

    def bound(problem: Problem, y: ComplexArray) -> float:
        ascent = Ascent(problem, y, slot=1)
        for _ in range(2):
            ascent.add(*ascent.search(ascent.threshold(), most=4))
        return ascent.bound() - 2 * ascent.space.samples * math.log(ascent.level)

    best, highest = None, bound(problem, y)
    for wiring in _wirings(problem, y):
        if (value := bound(wiring.problem, wiring.y) - wiring.cost) > highest:
            best, highest = wiring, value
    return best


def _wirings(problem: Problem, y: ComplexArray) -> Iterator[Wiring]:
    s = problem.space.sounding
    for end, chains in (("receive", s.rx_chains), ("transmit", s.tx_chains)):
        orders = _orders(chains)
        for order in orders:
            warning = (
                f"The {end} chains fit only in the order {', '.join(map(str, order))}, which was "
                "used; on a line of single elements its reverse fits too, with mirrored angles. "
                "Check the cables and the order of the files, then calibrate."
            )
            cost = SETTINGS.fault_cost + math.log(len(orders))
            if end == "receive":
                yield Wiring(problem, y[:, order].copy(), cost, warning)
            else:
                yield Wiring(problem.on(replace(s, pilots=s.pilots[:, order])), y, cost, warning)


def _orders(chains: int) -> list[list[int]]:
    given = list(range(chains))
    if chains <= ALL_ORDERS:
        return [list(order) for order in itertools.permutations(given)][1:]
    if chains > SOME_ORDERS:
        return []
    pairs = itertools.combinations(given, 2)
    swaps = [[{a: b, b: a}.get(chain, chain) for chain in given] for a, b in pairs]
    return swaps + [given[first:] + given[:first] for first in given[1:]] + [given[::-1]]

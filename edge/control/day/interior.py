"""An interior-point method (Mehrotra's predictor and corrector) for many sites' days at once.

    minimise    Σ linear·z + ½·square·z²                        over 0 ≤ z ≤ 1
    subject to  Σ_v balance_v·z_v = demand                      in each slot
                Σ_f moves_f·z_f + span·x − carry·x_before = rest    in each slot, for each store

The variables z are (variables, slots, sites): the site's own, then each kind of flow f for each store, then
each store's state x. A Newton step eliminates the variables and then the balances, which leaves a `Chain`.
Each site takes its own steps and stops by itself, so its answer does not depend on the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.control.day.chain import Chain
from feederloop_core.arrays import Bools, Floats, Ints

# About a dozen steps are usual. This only bounds the time that a plan can take.
_MAX_STEPS = 40
# For costs in which a usual kWh is worth 1: the mean product of a slack and its dual, and kW or kWh.
_GAP, _RESIDUAL = 1e-6, 1e-5
# Once this many sites are solved, the others go on without them.
_WORTH_LEAVING_OUT = 8
# A step stops this share of the way to the nearest bound.
_TO_BOUND = 0.995
# They keep the Newton system definite where the optimum is not unique, and do not move the optimum.
_PRIMAL_RIDGE, _DUAL_RIDGE = 1e-7, 1e-9


@dataclass(frozen=True, slots=True)
class Program:
    linear: Floats  # (variables, slots, sites), as `square` and `balance` are.
    square: Floats
    balance: Floats
    demand: Floats  # (slots, sites)
    moves: Floats  # (kinds of flow, stores, slots, sites)
    span: Floats  # (stores, slots, sites), as `rest` is.
    carry: Floats  # (stores, slots − 1, sites): of each slot's state into the next.
    rest: Floats

    def of(self, sites: Ints) -> "Program":
        return Program(*(getattr(self, name).take(sites, axis=-1) for name in self.__slots__))

    def flows(self, z: Floats) -> Floats:
        kinds, stores = self.moves.shape[:2]
        return z[-(kinds + 1) * stores : -stores].reshape(self.moves.shape)

    def states(self, z: Floats) -> Floats:
        return z[-len(self.span) :]

    def rows(self, z: Floats) -> tuple[Floats, Floats]:
        """The left sides of the balances, and of the stores' equations."""
        state = self.states(z)
        stored = (self.moves * self.flows(z)).sum(axis=0) + self.span * state
        stored[:, 1:] -= self.carry * state[:, :-1]
        return (self.balance * z).sum(axis=0), stored

    def columns(self, balance_dual: Floats, store_dual: Floats) -> Floats:
        """The adjoint of `rows`."""
        pull: Floats = self.balance * balance_dual
        self.flows(pull)[:] += self.moves * store_dual
        self.states(pull)[:] = self.span * store_dual
        self.states(pull)[:, :-1] -= self.carry * store_dual[:, 1:]
        return pull


class Optimum(NamedTuple):
    z: Floats
    store_dual: Floats  # (stores, slots, sites): the change in the cost for one unit more of `rest`.
    solved: Bools  # (sites,)


class _Newton:
    """The linear system of one step, for variables that give way by `give` under a unit of force."""

    def __init__(self, program: Program, give: Floats) -> None:
        self._program, self._give = program, give
        weighted, held = program.balance * give, program.states(give)
        self._pivot = (program.balance * weighted).sum(axis=0) + _DUAL_RIDGE
        self._shared = (program.moves * program.flows(weighted)).sum(axis=0)
        own = (program.moves**2 * program.flows(give)).sum(axis=0) + program.span**2 * held + _DUAL_RIDGE
        carried = program.carry * held[:, :-1]
        own[:, 1:] += program.carry * carried
        link = np.zeros_like(own)
        link[:, :-1] = -carried * program.span[:, :-1]
        shared, identity = _stores_last(self._shared), np.eye(len(own))
        coupling = shared[..., None] * (shared / self._pivot[..., None])[..., None, :]
        self._chain = Chain(
            _stores_last(own)[..., None] * identity - coupling, _stores_last(link)[..., None] * identity
        )

    def step(self, force: Floats, unbalanced: Floats, unstored: Floats) -> tuple[Floats, Floats, Floats]:
        """The changes in z and in the two duals that answer `force` and close the rows' gaps."""
        balance, stored = self._program.rows(self._give * force)
        balance = (unbalanced - balance) / self._pivot
        right = _stores_last(unstored - stored - self._shared * balance)
        store_dual = self._chain.solve(right).transpose(2, 0, 1)
        balance_dual = balance - (self._shared * store_dual).sum(axis=0) / self._pivot
        return (
            self._give * (force + self._program.columns(balance_dual, store_dual)),
            balance_dual,
            store_dual,
        )


class _Point(NamedTuple):
    """Its arrays move in place."""

    z: Floats
    below: Floats  # The duals of z ≥ 0...
    above: Floats  # ...and of z ≤ 1.
    balance_dual: Floats
    store_dual: Floats


def minimise(program: Program) -> Optimum:
    z = np.full(program.linear.shape, 0.5)
    gradient = program.linear + program.square * z
    # The duals of the bounds start where they cancel the gradient.
    below, above = np.maximum(gradient, 0.0) + 1.0, np.maximum(-gradient, 0.0) + 1.0
    start = _Point(z, below, above, np.zeros_like(program.demand), np.zeros_like(program.rest))
    return _descend(program, start, _MAX_STEPS)


def _descend(program: Program, point: _Point, steps: int) -> Optimum:
    z, below, above, _, store_dual = point
    for left in range(steps, 0, -1):
        room = 1.0 - z
        balance, stored = program.rows(z)
        gaps = program.demand - balance, program.rest - stored
        gap = _total(z * below + room * above) / (2 * z[..., 0].size)
        residual = np.maximum(np.abs(gaps[0]).max(axis=0), _most(np.abs(gaps[1])))
        solved = (gap < _GAP) & (residual < _RESIDUAL)
        if solved.all():
            break
        # Never one alone: NumPy would add up its terms in another order, and so change its answer.
        if 1 < len(rest := np.flatnonzero(~solved)) <= len(solved) - _WORTH_LEAVING_OUT:
            theirs = _Point(*(each.take(rest, axis=-1) for each in point))
            z[..., rest], store_dual[..., rest], solved[rest] = _descend(program.of(rest), theirs, left)
            break
        _step(program, point, room, gaps, gap, solved)
    return Optimum(z, store_dual, solved)


def _step(
    program: Program, point: _Point, room: Floats, gaps: tuple[Floats, Floats], gap: Floats, solved: Bools
) -> None:
    z, below, above, balance_dual, store_dual = point
    push_up, push_down = below / z, above / room
    newton = _Newton(program, 1 / (program.square + push_up + push_down + _PRIMAL_RIDGE))
    force = program.columns(balance_dual, store_dual) - program.linear - program.square * z

    # The predictor aims at a gap of zero. How far it gets sets the corrector's aim.
    move = newton.step(force, *gaps)[0]
    rise, fall = move / z, move / room
    length = 1 / np.maximum(_most(np.maximum(np.abs(rise + 0.5), np.abs(fall - 0.5))) + 0.5, 1.0)
    cross_below, cross_above = -move * (below + push_up * move), move * (above - push_down * move)
    reached = 1 - length + length**2 * _total(cross_below + cross_above) / (2 * z[..., 0].size * gap)
    aim = gap * reached.clip(0.0, 1.0) ** 3
    aim_below, aim_above = (aim - cross_below) / z, (aim - cross_above) / room

    move, balance_move, store_move = newton.step(force + aim_below - aim_above, *gaps)
    below_move, above_move = aim_below - below - push_up * move, aim_above - above + push_down * move
    shrink = np.minimum(
        np.minimum(move / z, -move / room), np.minimum(below_move / below, above_move / above)
    )
    length = ~solved * _TO_BOUND / np.maximum(-shrink.min(axis=(0, 1)), _TO_BOUND)
    for values, change in zip(point, (move, below_move, above_move, balance_move, store_move), strict=True):
        change *= length
        values += change


def _stores_last(values: Floats) -> Floats:
    return values.transpose(1, 2, 0)


def _total(values: Floats) -> Floats:
    total: Floats = values.sum(axis=(0, 1))
    return total


def _most(values: Floats) -> Floats:
    most: Floats = values.max(axis=(0, 1))
    return most

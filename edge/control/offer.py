"""What a kind of device tells its gateway that it will do at the price held, and could do at another."""

from typing import Self

import numpy as np

from feederloop_core.arrays import ACTIVE, Floats
from feederloop_core.subset import Subset


class Offer:
    """Sums over each gateway's devices. An axis of length 2 is active (kW), then reactive (kvar).

    `move` is the plan of the paper's step S3, less what flows now. The others describe the fast devices
    around their plan for slot 0, so that the coordinator can solve for a price, and are (2, gateways).
    All are rows of the one array `figures`, so that they are summed in one step.
    """

    __slots__ = ("figures",)

    def __init__(self, figures: Floats) -> None:
        self.figures = figures

    @classmethod
    def of(cls, move: Floats, response: Floats, up: Floats, down: Floats, surplus: Floats) -> Self:
        return cls(_stacked(move, response, up, down, surplus))

    @classmethod
    def active(cls, move: Floats, response: Floats, up: Floats, down: Floats, surplus: Floats) -> Self:
        """From kW alone: `move` is (slots, gateways), and the others are (gateways,)."""
        kw = _stacked(move, response, up, down, surplus)
        figures = np.zeros((len(kw), 2, len(response)))
        figures[:, ACTIVE] = kw
        return cls(figures)

    @property
    def move(self) -> Floats:
        """(slots, 2, gateways): from the measured injection to each slot's plan."""
        return self.figures[:-4]

    @property
    def response(self) -> Floats:
        """The change in injection for one unit more of price, while no bound is met."""
        return self.figures[-4, :]

    @property
    def up(self) -> Floats:
        """How far the injection can still rise."""
        return self.figures[-3, :]

    @property
    def down(self) -> Floats:
        """How far it can still fall. Like `up`, never negative."""
        return self.figures[-2, :]

    @property
    def surplus(self) -> Floats:
        """What the price asks beyond the bounds, which a new price must undo before any move."""
        return self.figures[-1, :]

    def copy(self) -> "Offer":
        return Offer(self.figures.copy())

    def __add__(self, other: "Offer") -> "Offer":
        return Offer(self.figures + other.figures)

    def with_active(self, gateways: Subset, *kw: Floats) -> "Offer":
        """This offer, but for the active power of the chosen gateways. `kw` is as for `active`."""
        figures = self.figures.copy()
        figures[:, ACTIVE] = gateways.where(_stacked(*kw), figures[:, ACTIVE])
        return Offer(figures)

    def only(self, gateways: Subset) -> "Offer":
        """This offer at the chosen gateways, and nothing at the others."""
        return self if gateways.is_all else Offer(gateways.only(self.figures))


def _stacked(move: Floats, response: Floats, up: Floats, down: Floats, surplus: Floats) -> Floats:
    return np.concatenate((move, response[None], up[None], down[None], surplus[None]))

"""The orders and penalties that a smooth fit tries, from the smoothest on."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_ORDER, Space, reach

LOWEST = 32  # The order of the first stage.
# A slight peak may be too weak to raise the order, but a band must still allow for it.
_LEAST_UNDERSMOOTHED = 40


class Stage(NamedTuple):
    """Candidates that share a compilation. Most data need only the first stage.

    Attributes:
        orders: ``(k, d)``.
        penalties: ``(k,)``.
        finest: Which of them must do best, for a data set to go on to the next.
    """

    orders: np.ndarray
    penalties: np.ndarray
    finest: np.ndarray


def highest_allowed(model: Model, data: DataSets) -> np.ndarray:
    """Orders ``(..., d)``. Below the frequency of a lattice, a fit shows no comb."""
    most = np.full(len(model.space.order), MAX_ORDER)
    if model.observation.resolution is not None:
        return most
    return np.minimum(2 * model.identified(data), most)


@dataclasses.dataclass
class Candidates:
    """The order sets the finest detail, and the penalty the tails.

    A penalty is given by a *ratio*: of the highest frequency to ``1/√penalty``.
    """

    space: Space

    _ratios = 0.25, 1, 4, 16
    _dear = 128  # Above this order there are fewer candidates.

    @property
    def _highest(self) -> int:
        return MAX_ORDER if len(self.space.order) < 3 else 64

    def stages(self, order: tuple[int, ...] | None) -> list[Stage]:
        """All of them, or those at a caller's ``order``."""
        if order is not None:
            return [self._stage([(order, ratio) for ratio in 2.0 ** np.arange(-3, 7)])]
        tops = [LOWEST * 2**k for k in range((self._highest // LOWEST).bit_length())]
        lowest: list[int] = [2, 4, 6, 8, 12, 16, 24, LOWEST]
        later = [[3 * top // 4] * int(top <= self._dear) + [top] for top in tops[1:]]
        return [
            self._stage([pair for top in orders for pair in self._pairs(top)])
            for orders in [lowest, *later]
        ]

    def orders(self, penalty: np.ndarray, tried: np.ndarray | None) -> np.ndarray:
        """``(..., d)``, given the mean of the orders that did well, if there is one.

        They are even, and with four to a doubling, so that compilations recur.
        """
        if tried is None:
            ones = np.ones(len(self.space.order))
            tried = 4 / np.sqrt(penalty[..., None]) / reach(self.space, ones) * ones
        step = np.maximum(2 ** (np.floor(np.log2(tried)) - 2), 2)
        return np.clip((tried / step).round() * step, 2, self._highest).astype(np.int32)

    def undersmoothed(self, orders: np.ndarray) -> np.ndarray:
        """The orders that go with a quarter of the penalty, in a bootstrap."""
        least = 0 if self.space.notation.vectors else _LEAST_UNDERSMOOTHED
        return np.maximum(np.clip(2 * orders, least, self._highest), orders)

    def at_limit(self, orders: np.ndarray) -> np.ndarray:
        """Whether a choice is the finest that there is."""
        return orders.max(-1) == self._highest

    def _pairs(self, top: int) -> list[tuple[tuple[int, ...], float]]:
        """Orders and ratios; at each doubling, also with some angles much broader."""
        d = len(self.space.order)
        pairs = [((top,) * d, ratio) for ratio in self._ratios[top > self._dear :]]
        if top.bit_count() > 1:
            return pairs
        lower = {top, max(top // 4, 2), max(top // 16, 2)}
        mixed = itertools.product(sorted(lower), repeat=d)
        uneven = [m for m in mixed if min(m) < top == max(m)]
        return pairs + list(itertools.product(uneven, self._ratios[::2]))

    def _stage(self, pairs: list[tuple[tuple[int, ...], float]]) -> Stage:
        orders, ratios = map(np.array, zip(*pairs, strict=True))
        penalties = (ratios / np.maximum(reach(self.space, orders), 1)) ** 2
        return Stage(orders, penalties, orders.max(1) == orders.max())

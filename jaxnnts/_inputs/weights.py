"""What concrete weights may stand for."""

import numpy as np


def counts_repeats(weights: np.ndarray) -> np.ndarray:
    """Which rows are of whole numbers, but not just because they are huge."""
    countable = weights.sum(-1, dtype=float) < 2**53
    return (weights == weights.round()).all(-1) & countable

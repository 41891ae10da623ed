"""The two data sets of Fernández-Durán and Gregorio-Domínguez's paper."""

import numpy as np

__all__ = ["suicides", "turtles"]

# fmt: off
_TURTLE_DEGREES = (
    8, 9, 13, 13, 14, 18, 22, 27, 30, 34, 38, 38, 40, 44, 45, 47, 48, 48, 48, 48, 50,
    53, 56, 57, 58, 58, 61, 63, 64, 64, 64, 65, 65, 68, 70, 73, 78, 78, 78, 83, 83,
    88, 88, 88, 90, 92, 92, 93, 95, 96, 98, 100, 103, 106, 113, 118, 138, 153, 153,
    155, 204, 215, 223, 226, 237, 238, 243, 244, 250, 251, 257, 268, 285, 319, 343,
    350,
)
_SUICIDES = {
    "female": (1362, 1244, 1496, 1452, 1448, 1376, 1370, 1301, 1337, 1351, 1416, 1226),
    "male": (3755, 3251, 3777, 3706, 3717, 3660, 3669, 3626, 3481, 3590, 3605, 3392),
}
# fmt: on


def turtles() -> np.ndarray:
    """Directions taken by 76 turtles after treatment, in radians: ``(76,)``.

    From Stephens (1969), *Techniques for Directional Data*, as table B.3 of Fisher
    (1993), *Statistical Analysis of Circular Data*.

    Examples:
        >>> nnts.datasets.turtles().shape
        (76,)
    """
    return np.radians(_TURTLE_DEGREES)


def suicides() -> dict[str, np.ndarray]:
    """Suicides in England and Wales by month, 1982–1996: ``"female"`` and ``"male"``.

    Each is 12 counts from January; `month_edges` gives their arcs. From Yip, Chao
    and Chiu (2000), *British Journal of Psychiatry* 177, 366–369.

    Examples:
        >>> print(nnts.datasets.suicides()["female"].sum())
        16379
    """
    return {sex: np.array(counts) for sex, counts in _SUICIDES.items()}

"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """The values of `Fit.status` and `core.Maximum.status`.

    The first two count as converged.

    Attributes:
        CONVERGED: At the global maximum, to within ``gap``.
        BEST_FOUND: At the best local maximum found; ``gap`` does not prove it global.
        MAX_ITER: Stopped by ``max_iter``.
        STALLED: No step helps, yet ``gap`` shows that this is not the maximum.
        BAD_DATA: A point, an edge, an exposure, a form or a Gram matrix is not valid.
            Results are NaN, here and below.
        BAD_WEIGHTS: A weight, count or penalty is negative or not finite.
        NO_DATA: Every weight is zero, or every angle was omitted. Under
            ``nan_policy="keep_init"``, ``c`` is then the ``init``.
        BAD_INIT: ``init`` is zero or not finite.

    Examples:
        >>> fit = jax.jit(lambda x: nnts.fit(x, 1))(jnp.array([0.0, jnp.nan]))
        >>> nnts.Status(int(fit.status)).name
        'BAD_DATA'
    """

    CONVERGED = 0
    BEST_FOUND = 1
    MAX_ITER = 2
    STALLED = 3
    BAD_DATA = 4
    BAD_WEIGHTS = 5
    NO_DATA = 6
    BAD_INIT = 7

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "global maximum, to within the gap",
    Status.BEST_FOUND: "best maximum found, not proven global; n_starts= searches more",
    Status.MAX_ITER: 'stopped at max_iter; raise max_iter=, or use method="auto"',
    Status.STALLED: (
        "stuck below the maximum; use float64 or, if the fit takes them, "
        'method="auto", another init= or n_starts='
    ),
    Status.BAD_DATA: "a point is NaN, infinite, off the sphere or where the exposure "
    "is zero; or edges or the exposure are bad",
    Status.BAD_WEIGHTS: (
        "a weight, count or penalty is negative, NaN or infinite, or their sum "
        "overflows (above 3e38 in float32)"
    ),
    Status.NO_DATA: (
        "no data: every weight is zero (as one below 1e-38 is in float32), or every "
        "angle was omitted"
    ),
    Status.BAD_INIT: "init is zero, NaN or infinite",
}

"""Check what awkward fits say of themselves against NumPy, in both precisions.

Each fit is either flagged, or its log-likelihood and gap are true of its ``c``.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
from by_numpy import taper
from scipy import special

import jaxnnts as nnts

TURN = 2 * np.pi
Rng = np.random.Generator


def tied(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    values = rng.uniform(0, 360, (shape[0], 3))
    return np.take_along_axis(values, rng.integers(0, 3, shape), 1)


def narrow(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    widths = 10 ** rng.uniform(-5, 1, (shape[0], 1))
    return rng.uniform(0, 360, (shape[0], 1)) + widths * rng.normal(size=shape)


def lattice(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    points = rng.choice([2, 3, 4, 6, 8, 12, 16, 36], (shape[0], 1))
    return rng.integers(0, points, shape) * 360 / points


def whole_degrees(rng: Rng, shape: tuple[int, ...]) -> np.ndarray:
    return rng.integers(0, 360, shape).astype(float)


ANGLES = (tied, narrow, lattice, whole_degrees)
SLOTS = 12


def awkward(rng: Rng, count: int, d: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Degrees ``(count, SLOTS, d)``, and weights: 1 to 12 in use, over 8 decades."""
    shape = count, SLOTS

    def angles() -> np.ndarray:
        kinds = np.stack([kind(rng, shape) for kind in ANGLES])
        return kinds[rng.integers(0, len(ANGLES), count), np.arange(count)]

    decades = rng.choice([0, 0, 2, 4, 4, 8], (count, 1))
    used = np.arange(SLOTS) < rng.integers(1, SLOTS + 1, (count, 1))
    weights = np.round(10 ** (decades * rng.uniform(size=shape))) * used
    # Numbers that float32 holds, so that both precisions fit the same data.
    x = np.stack([angles() for _ in range(d)], -1)
    return x.astype(np.float32).astype(float), weights.astype(np.float32).astype(float)


class Case(NamedTuple):
    """How to fit a batch, and its likelihood ``Σ w (log Σ_r |e_r·c|² + offset)``."""

    fit: Callable[[], nnts.Fit]
    e: np.ndarray  # (batch, n, r, N)
    weights: np.ndarray
    offset: np.ndarray | float
    spectrum: np.ndarray | None = None  # Of the kernel of a smooth fit, (batch, N).
    # Of an exposure, (batch, m, N): the Gram matrix is the sum of its rows' squares.
    looks: np.ndarray | None = None


def waves(degrees: np.ndarray, order: int) -> np.ndarray:
    return np.exp(1j * np.radians(degrees)[..., None] * np.arange(order + 1))


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[..., None] * b[..., None, :]).reshape(*a.shape[:2], 1, -1)


def arc_waves(
    start: np.ndarray, width: np.ndarray, order: int, count: int = 0
) -> np.ndarray:
    """For the mean over each arc by quadrature, which loses nothing to cancellation."""
    nodes, shares = np.polynomial.legendre.leggauss(count or 3 * order + 12)
    x = start[..., None] + width[..., None] * (nodes + 1) / 2
    return waves(x, order) * np.sqrt(shares / 2)[:, None]


def circle(rng: Rng, count: int, order: int, **axis: object) -> Case:
    x, w = awkward(rng, count)
    fit = nnts.fit_symmetric if axis else nnts.fit
    return Case(
        lambda: fit(x[..., 0], order, weights=w, period=360, **axis),
        waves(x, order),
        w,
        -np.log(360),
    )


def known_axis(rng: Rng, count: int, order: int) -> Case:
    return circle(rng, count, order, axis=15.0 * rng.integers(0, 24, count))


def any_axis(rng: Rng, count: int, order: int) -> Case:
    return circle(rng, count, order, axis=None)


def grouped(rng: Rng, count: int, order: int) -> Case:
    _, w = awkward(rng, count)
    w = rng.permuted(w, axis=1)
    inner = np.sort(
        rng.permuted(np.tile(np.arange(1.0, 360), (count, 1)), axis=1)[:, :11]
    )
    edges = np.pad(inner, [(0, 0), (1, 1)], constant_values=(0, 360))
    width = np.diff(edges)
    e = arc_waves(edges[:, :-1], width, order)
    return Case(
        lambda: nnts.fit_grouped(w, edges, order, period=360), e, w, np.log(width / 360)
    )


def intervals(rng: Rng, count: int, order: int) -> Case:
    x, w = awkward(rng, count)
    start, width = np.round(x[..., 0]), rng.choice([0.0, 1, 10, 45, 359], w.shape)
    e = arc_waves(start, width, order)
    return Case(
        lambda: nnts.fit_intervals(start, start + width, order, weights=w, period=360),
        e,
        w,
        np.log(np.where(width > 0, width, 1) / 360),
    )


def smoothed(rng: Rng, case: Case, data: object, **options: object) -> Case:
    """The smooth fit of the same data, with tails from almost none to very heavy."""
    count, order = len(case.e), case.e.shape[-1] - 1
    ratio = 2.0 ** rng.integers(-6, 8, count)
    given = {"penalty": (2 * ratio / order) ** 2, "order": order, "period": 360}
    return case._replace(
        fit=lambda: nnts.fit_smooth(data, weights=case.weights, **given, **options),
        spectrum=taper(order)
        / (1 + ratio[:, None] * abs(np.linspace(-1, 1, order + 1))),
    )


def smooth(rng: Rng, count: int, order: int) -> Case:
    x, w = awkward(rng, count)
    return smoothed(rng, Case(None, waves(x, order), w, -np.log(360)), x[..., 0])


def smooth_intervals(rng: Rng, count: int, order: int) -> Case:
    x, w = awkward(rng, count)
    start, width = np.round(x[..., 0]), rng.choice([0.0, 1, 10, 45, 359], w.shape)
    offset = np.log(np.where(width > 0, width, 1) / 360)
    case = Case(None, arc_waves(start, width, order), w, offset)
    return smoothed(rng, case, (start, start + width), family="intervals")


def lumpy(rng: Rng, count: int, n: int = 200) -> np.ndarray:
    """Degrees: a spike and a heap, on a base that may leave most of a turn empty."""
    size = count, 1
    spike = rng.normal(0, 10 ** rng.uniform(-1, 1, size), (count, n))
    heap = np.broadcast_to(rng.integers(0, 24, size) * 15.0, (count, n))
    base = rng.uniform(0, rng.choice([360, 200, 40], size), (count, n))
    shares = rng.dirichlet([0.5] * 3, count).cumsum(1)[:, None, :2]
    which = (rng.random((count, n, 1)) > shares).sum(2)
    x = np.choose(which, [spike + rng.uniform(0, 360, size), heap, base]) % 360
    return x.astype(np.float32).astype(float)


def smooth_lumpy(rng: Rng, count: int, order: int) -> Case:
    x = lumpy(rng, count)
    case = Case(None, waves(x[..., None], order), np.ones_like(x), -np.log(360))
    return smoothed(rng, case, x)


def smooth_rounded(rng: Rng, count: int, order: int) -> Case:
    x = np.round(lumpy(rng, count, 60))
    e = arc_waves(x - 0.5, np.ones_like(x), order, 8)
    return smoothed(rng, Case(None, e, np.ones_like(x), -np.log(360)), x, resolution=1)


def smooth_tracked(rng: Rng, count: int, order: int) -> Case:
    """Events of a sharply tuned cell, among headings that are `lumpy`."""
    looks = lumpy(rng, count, 2 * order + 100)
    kappa = 10 ** rng.uniform(0, 2, (count, 1))
    rates = np.exp(kappa * (np.cos(np.radians(looks - looks[:, :1])) - 1)) + 1e-3
    x = np.stack(
        [rng.choice(a, 100, p=r / r.sum()) for a, r in zip(looks, rates, strict=True)]
    )
    case = Case(None, waves(x[..., None], order), np.ones_like(x), -np.log(360))
    case = case._replace(looks=waves(looks, order) / np.sqrt(looks.shape[1]))
    return smoothed(rng, case, x, exposure=nnts.Exposure(looks))


def torus(rng: Rng, count: int, order: int, rank: object = 1) -> Case:
    x, w = awkward(rng, count, 2)
    options = {"rank": rank, "n_starts": 2 if rank == 1 else None}
    return Case(
        lambda: nnts.fit_torus(x, (order, 1), weights=w, period=360, **options),
        product(waves(x[..., 0], order), waves(x[..., 1], 1)),
        w,
        -2 * np.log(360),
    )


def squares(rng: Rng, count: int, order: int) -> Case:
    return torus(rng, count, order, "auto")


def sphere(rng: Rng, count: int, order: int) -> Case:
    x, w = awkward(rng, count, 2)
    x[..., 1] = (x[..., 1] % 360 / 2).astype(np.float32)
    # Gram–Schmidt on 1 and e^{iθ}, whose inner product under sin θ dθ/2 is iπ/4.
    change = np.array([[1, -0.25j * np.pi], [0, 1]]) / [1, (1 - np.pi**2 / 16) ** 0.5]
    return Case(
        lambda: nnts.fit_sphere(
            x, (order, 1), weights=w, rank=1, period=360, n_starts=2
        ),
        product(waves(x[..., 0], order), waves(x[..., 1], 1) @ change),
        w,
        -np.log(2 * TURN),
    )


def directions(rng: Rng, count: int, order: int, axial: bool = False) -> Case:
    x, w = awkward(rng, count, 2)
    v = nnts.unit_vectors(
        longitude=x[..., 0], latitude=x[..., 1] % 180 - 90, period=360
    )
    v = v.astype(np.float32).astype(float)
    degree = np.sqrt(np.arange((order + 1) ** 2)).astype(int)
    m = np.arange(degree.size) - degree * (degree + 1)
    down = np.arctan2(np.hypot(v[..., :1], v[..., 1:2]), v[..., 2:])
    y = special.sph_harm_y(degree, abs(m), down, np.arctan2(v[..., 1:2], v[..., :1]))
    e = (
        np.where(m < 0, y.imag, y.real)
        * np.sqrt(np.where(m, 4, 2) * TURN)
        * (-1.0) ** m
    )
    return Case(
        lambda: nnts.fit_directions(v, order, axial=axial, weights=w),
        (e * ((degree % 2 == order % 2) | (not axial)))[:, :, None],
        w,
        -np.log(2 * TURN),
    )


def axes(rng: Rng, count: int, order: int) -> Case:
    return directions(rng, count, order, axial=True)


def smooth_torus(rng: Rng, count: int, order: int) -> Case:
    x, w = awkward(rng, count, 2)
    penalty = 2.0 ** rng.integers(-12, 6, count)
    given = {"penalty": penalty, "order": order, "weights": w, "period": 360}
    k = np.arange(order + 1) - order / 2
    reach = np.sqrt(penalty)[:, None] * np.hypot(k[:, None], k).ravel()
    return Case(
        lambda: nnts.fit_smooth(x, family="torus", **given),
        product(waves(x[..., 0], order), waves(x[..., 1], order)),
        w,
        -2 * np.log(360),
        spectrum=np.outer(taper(order), taper(order)).ravel() / (1 + reach),
    )


def exposed(rng: Rng, count: int, order: int, smooth: bool = False) -> Case:
    """Events on one arc of exposure, from a whole turn long down to one degree."""
    x, w = awkward(rng, count)
    start = rng.integers(0, 360, (count, 1)).astype(float)
    width = rng.choice([360.0, 330, 270, 180, 90, 30, 1], (count, 1))
    x = (start + x[..., 0] % 360 / 360 * width).astype(np.float32).astype(float)
    seen = nnts.Exposure.arcs(start, start + width)
    given = {"order": order, "weights": w, "period": 360, "exposure": seen}
    case = Case(
        lambda: nnts.fit(x, **given),
        waves(x[..., None], order),
        w,
        -np.log(360),
        looks=arc_waves(start, width, order)[:, 0],
    )
    return smoothed(rng, case, x, exposure=seen) if smooth else case


def smooth_exposed(rng: Rng, count: int, order: int) -> Case:
    return exposed(rng, count, order, smooth=True)


def exposed_at_points(rng: Rng, count: int, order: int) -> Case:
    """An exposure of the events' own places, with amounts over 8 decades."""
    x, w = awkward(rng, count)
    amounts = awkward(rng, count)[1] + 1
    seen = nnts.Exposure(x[..., 0], amounts)
    shares = amounts / amounts.sum(1, keepdims=True)
    return Case(
        lambda: nnts.fit(x[..., 0], order, weights=w, period=360, exposure=seen),
        waves(x, order),
        w,
        -np.log(360),
        looks=waves(x[..., 0], order) * np.sqrt(shares)[..., None],
    )


# Each family and order, with its share of the fits.
PLAN = [
    (circle, 1, 0.05),
    (circle, 4, 0.45),
    (smooth, 16, 0.02),
    (circle, 9, 0.15),
    (grouped, 4, 0.05),
    (intervals, 4, 0.05),
    (known_axis, 4, 0.08),
    (any_axis, 3, 0.01),
    (torus, 2, 0.02),
    (squares, 2, 0.01),
    (sphere, 1, 0.03),
    (directions, 2, 0.01),
    (axes, 3, 0.01),
    (smooth_torus, 6, 0.01),
    (exposed, 4, 0.02),
    (exposed, 10, 0.01),
    (exposed_at_points, 3, 0.015),
    (smooth_exposed, 16, 0.005),
    (smooth_exposed, 128, 0.001),
    (smooth_intervals, 16, 0.005),
    (smooth_intervals, 64, 0.001),
    (smooth_lumpy, 32, 0.005),
    (smooth_lumpy, 256, 0.001),
    (smooth_rounded, 128, 0.001),
    (smooth_tracked, 32, 0.003),
    (smooth_tracked, 256, 0.001),
]


class Verdict(NamedTuple):
    """Counts of fits, and the worst errors of the unflagged, per unit of weight."""

    fits: int
    flagged: int
    false: int
    loglik_error: float
    gap_error: float


def _at_unit_mass(case: Case, c: np.ndarray) -> np.ndarray:
    c = c.reshape(len(c), -1).astype(complex)
    values = c if case.looks is None else np.einsum("bmk,bk->bm", case.looks, c)
    return c / np.linalg.norm(values, axis=1, keepdims=True)


def _loglik(case: Case, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood of ``c``, and its forms."""
    c = _at_unit_mass(case, c).reshape(len(c), -1, case.e.shape[-1])
    q = (abs(np.einsum("bnrk,bsk->bnrs", case.e, c)) ** 2).sum((-2, -1))
    q = np.where(case.weights > 0, q, 1)
    return (case.weights * (np.log(q) + case.offset)).sum(1), q


def _whitened(case: Case) -> np.ndarray:
    """The waves in a basis that is orthonormal under the exposure and any penalty."""
    if case.looks is None:
        return (
            case.e
            if case.spectrum is None
            else case.e * case.spectrum[:, None, None] ** 0.5
        )
    root = (
        np.ones((1, 1, 1)) if case.spectrum is None else case.spectrum[:, None] ** 0.5
    )
    rows = (
        case.looks if case.spectrum is None else np.hstack([case.looks, _penalty(case)])
    )
    _, sizes, turn = np.linalg.svd(rows * root, full_matrices=False)
    change = (
        root.swapaxes(1, 2) * turn.conj().swapaxes(1, 2) / sizes.clip(1e-30)[:, None]
    )
    return case.e @ change[:, None]


def _penalty(case: Case) -> np.ndarray:
    """Rows whose squares a smooth fit adds to the Gram matrix."""
    excess = (1 / case.spectrum - 1).clip(0)
    peak = np.linalg.norm(case.looks, 2, (1, 2))[:, None] ** 2
    return np.sqrt(peak * excess)[:, None] * np.eye(excess.shape[1])


def _charge(case: Case, c: np.ndarray) -> np.ndarray:
    """Of a smooth fit, for each unit of weight."""
    c = _at_unit_mass(case, c)
    if case.looks is None:
        return np.log((abs(c) ** 2 / case.spectrum).sum(1))
    return np.log1p((abs(_penalty(case) @ c[..., None]) ** 2).sum((1, 2)))


def audit(case: Case) -> Iterator[tuple[str, Verdict]]:
    """A verdict for float64, and then for float32."""
    total, best = case.weights.sum(1), -np.inf
    for name, slack in [("float64", 1e-12), ("float32", 2e-5)]:
        if case.spectrum is not None:  # It interpolates.
            slack = 1e-9 if name == "float64" else 2e-4
        with jax.enable_x64(name == "float64"), warnings.catch_warnings():
            warnings.simplefilter("ignore", nnts.FitWarning)
            fit = jax.device_get(case.fit())
        with np.errstate(all="ignore"):
            loglik, q = _loglik(case, fit.c)
        loglik_error = abs(fit.loglik - loglik) / total
        if case.looks is not None:  # Its gap also bounds what rounding does to loglik.
            loglik_error = (loglik_error - fit.gap / total).clip(0)

        # No vector that is known, such as the float64 one, may beat loglik + gap.
        charge = 0 if case.spectrum is None else total * _charge(case, fit.c)
        best = np.fmax(best, loglik - charge)
        gap_error = (best - fit.loglik + charge - fit.gap) / total
        plain = fit.penalty is None and (fit.axis is None or fit.n_params > fit.order)
        if name == "float64" and (plain or case.spectrum is not None):
            # Nor may NumPy's bound be larger, beyond what rounding does to small forms.
            share = np.nan_to_num(case.weights / total[:, None] / q)
            e = _whitened(case).reshape(len(q), -1, case.e.shape[-1])
            each = (
                np.repeat(share, case.e.shape[2], 1) * np.exp(charge / total)[:, None]
            )
            r = (e.conj() * each[..., None]).swapaxes(1, 2) @ e
            rounding = 1e-14 * (share / q).sum(1)
            bound = np.log(np.linalg.eigvalsh(r)[:, -1]) - rounding
            gap_error = np.maximum(gap_error, bound - fit.gap / total)

        ok = fit.converged
        true = (loglik_error <= slack) & (gap_error <= slack)
        # A proof of the maximum must be one: see docs/mathematics.md.
        proven = fit.status == nnts.Status.CONVERGED
        true &= ~proven | (
            fit.gap / total <= (1.01e-5 if name == "float64" else 3.2e-3)
        )
        worst = (float(e[ok].max(initial=0)) for e in (loglik_error, gap_error))
        yield name, Verdict(len(ok), int((~ok).sum()), int((ok & ~true).sum()), *worst)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=10**6, help="in each precision")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="families whose name holds this")
    args = parser.parse_args()
    rng, false = np.random.default_rng(args.seed), 0
    print("| family, order | precision | fits | flagged | false | loglik | gap |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for make, order, share in (p for p in PLAN if args.only in p[0].__name__):
        count, verdicts = round(share * args.fits), {}
        most = 10_000 if order <= 16 else 100  # For the memory of the check.
        for first in range(0, count, most):
            for name, verdict in audit(make(rng, min(most, count - first), order)):
                verdicts.setdefault(name, []).append(verdict)
        for name, rows in verdicts.items():
            counts, worst = np.sum(rows, 0)[:3], np.max(rows, 0)[3:]
            cells = [f"{k:,.0f}" for k in counts] + [f"{e:.0e}" for e in worst]
            print(
                f"| {make.__name__}, {order} | {name} | {' | '.join(cells)} |",
                flush=True,
            )
            false += counts[2]
    return int(false > 0)


if __name__ == "__main__":
    sys.exit(main())

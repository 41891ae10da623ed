"""The vectors and matrices that are linear in one lane's numbers, for `lanes.sparse`.

A vector ``z`` holds the real parts of ``c`` and then the imaginary ones. The
*harmonics* are ``1, sin θ, cos θ, …, sin Mθ, cos Mθ``, and *moments* are their sums.
Frequencies in an amplitude are counted from the middle, which changes no modulus and
halves the work.
"""

import numpy as np


def amplitude(z: np.ndarray) -> np.ndarray:
    """The multiples of the harmonics in its real and imaginary parts, ``(·, 2)``."""
    c = np.array([1, 1j]) @ z.reshape(2, -1)
    harmonics = np.eye(c.size // 2 * 2 + 1)
    factors = np.array([_at(one, _centred(c.size)) @ c for one in harmonics])
    return np.stack([factors.real, factors.imag], 1)


def hankel(moments: np.ndarray, size: int) -> np.ndarray:
    """The real matrix of ``c ↦ S c̄``, from the moments of a complex weight."""
    s = _against(moments, np.add.outer(_centred(size), _centred(size)))
    return np.block([[s.real, s.imag], [s.imag, -s.real]])


def coefficients(moments: np.ndarray, size: int) -> np.ndarray:
    """``Σ v e^{−ikθ}`` as a vector ``z``, from the moments of complex ``v``."""
    c = _against(moments, _centred(size))
    return np.r_[c.real, c.imag]


def toeplitz(moments: np.ndarray) -> np.ndarray:
    """The real matrix of the form ``Σ v |Σ c_k e^{ikθ}|²``."""
    k = np.arange(moments.size // 2 + 1)
    r = _at(moments, k - k[:, None])
    return np.block([[r.real, -r.imag], [r.imag, r.real]])


def first_row(moments: np.ndarray) -> np.ndarray:
    """That of the complex Toeplitz matrix, as a vector ``z``."""
    row = _at(moments, np.arange(moments.size // 2 + 1))
    return np.r_[row.real, row.imag]


def toeplitz_products(z: np.ndarray) -> np.ndarray:
    """``z`` times the `toeplitz` matrix of each harmonic alone."""
    return np.stack([toeplitz(one) @ z for one in np.eye(z.size - 1)])


def _at(moments: np.ndarray, k: np.ndarray) -> np.ndarray:
    """``Σ v e^{ikθ}``, for frequencies ``k`` of either sign."""
    sin, cos = np.r_[0, moments].reshape(-1, 2).T
    return cos[abs(k)] + 1j * np.sign(k) * sin[abs(k)]


def _against(moments: np.ndarray, k: np.ndarray) -> np.ndarray:
    """``Σ v e^{−ikθ}``, from the moments of ``Re v`` and then those of ``Im v``."""
    re, im = moments.reshape(2, -1)
    return _at(re, -k) + 1j * _at(im, -k)


def _centred(size: int) -> np.ndarray:
    return np.arange(size) - size // 2

"""Trigonometric sums as arrays of coefficients, in radians."""

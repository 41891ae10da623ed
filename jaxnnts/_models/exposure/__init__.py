"""Uneven exposure: reading it, summing it, and asking where it lies."""

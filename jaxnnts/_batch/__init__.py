"""Mapping a pure function over a batch. Nothing here knows of statistics."""

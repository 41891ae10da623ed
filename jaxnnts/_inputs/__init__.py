"""Turning a caller's objects into arrays. Nothing here knows of densities."""

"""Joins a model to the optimizer: checks, starts, batches, certificate, result."""

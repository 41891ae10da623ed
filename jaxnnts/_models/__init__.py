"""Bases, likelihoods and distributions. Nothing here knows of optimizers."""

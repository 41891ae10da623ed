"""What is built on fits: selection, standard errors, the bootstrap and tests."""

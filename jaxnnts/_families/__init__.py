"""The kinds of density and data that can be fitted, a file for each."""

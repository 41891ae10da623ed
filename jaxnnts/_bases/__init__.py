"""How the observations of each space become the forms of the core."""

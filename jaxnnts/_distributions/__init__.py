"""The densities that users hold."""

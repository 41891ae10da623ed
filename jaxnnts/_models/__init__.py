"""What is fitted: a density on a space, and the way that it was observed."""

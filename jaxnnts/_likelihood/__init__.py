"""The sums over one data set, and their derivatives."""

"""The fit of a free density on the circle, written for many data sets at once.

Each data set has a *lane*, which is its place on the last axis of every array. All
arithmetic is across the lanes, so one program suits the vectors of a CPU and the
threads of a GPU. No lane's result depends on another's.
"""

"""The smoother of every space. It knows nothing of periods or options.

A smooth density is the square of a real amplitude ``a``, of even order, at a cost of
``log Σ a²/s``. Here ``s = taper/(1 + √penalty·|k|)``. The taper sets the finest detail,
and the penalty how far each observation also reaches beyond that. With both, one fit
can follow dense clusters closely and still leave mass between them.

That is the plain likelihood of unit vectors ``z``, in a basis damped by ``√s``. The
kernel of spectrum ``s`` is nowhere negative. So by Perron's theorem a positive
amplitude is the global maximum, and steps from the uniform one reach it.
"""

"""Maximise ``Σ w_j log(cᴴA_j c)`` over unit vectors, for positive semidefinite ``A_j``.

Every certified fit in the library is a problem of this kind. This package offers the
problem itself, and knows nothing of angles, periods or pandas.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""The fits that the kernel makes, and the one place that chooses it."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxnnts._bases.circle import Fourier
from jaxnnts._batch.device import Device
from jaxnnts._batch.task import Axes, Work
from jaxnnts._fitting.solver import Solver
from jaxnnts._kernel.solve import Block, maximize
from jaxnnts._models.model import Model
from jaxnnts.core._cleaning import Solution
from jaxnnts.core._options import Method, Settings

# Near these the generic solver catches up, or restarts grow long: docs/performance.md.
_HIGHEST_ORDER, _MOST_ANGLES = 24, 2**14
_HIGHEST_FOR_ARCS, _MOST_ARC_WORK = 16, 10_000  # Arcs times coefficients.

_VECTOR_BYTES = 32
_FILLS_VECTORS = 5000  # A fit that works on more numbers does that by itself.


def suits_kernel(model: Model, method: Method, settings: Settings, n: int) -> bool:
    """Whether data sets of ``n`` slots go to the kernel, and not the generic solver."""
    order = model.space.order[0]
    if model.observation.arcs:
        small = order <= _HIGHEST_FOR_ARCS and n * (order + 1) <= _MOST_ARC_WORK
    else:
        small = order <= _HIGHEST_ORDER and n <= _MOST_ANGLES
    # The kernel's vector is canonical only once its search has run to the end.
    to_the_end = bool(settings.max_iter >= method.step.max_iter)
    return model.is_free_on_circle and method.automatic and small and to_the_end


class KernelSolver(Solver):
    """A `Solver` that takes a whole block of data sets, as a `BlockTask`."""

    def block(self, work: Work, lanes: int, axes: Axes) -> Solution:
        # Each data set gets a lane, on the last axis; what they share stays as it is.
        lane = work.map(lambda a: -1 if len(a) > 1 else None)._replace(shared=None)
        items = work.map(lambda a: jnp.moveaxis(a, 0, -1) if len(a) > 1 else a[0])
        cleaned = functools.partial(self.cleaned, axes=axes)
        data = jax.vmap(cleaned, (lane,), -1, axis_size=lanes)(items)
        sample, search = data.sample, data.ready.search(self.method, work.shared[1])
        block = Block(sample.x, sample.weights, sample.orders[0], sample.gram)
        outcome = maximize(block, self.basis.order[0], search, axes)
        return jax.vmap(self.reported, -1)(data, outcome, outcome.z, {})

    def lanes(self, work: Work) -> int:
        """A CPU takes a vector at most, since all the lanes wait for the slowest."""
        device, size = Device.current(), 2 * self.basis.size
        tables = 1 if isinstance(self.basis, Fourier) else 3
        numbers = (tables * size + 7) * work.length + 6 * size**2
        if not device.is_cpu:
            return 4 * device.budget // numbers
        if numbers > _FILLS_VECTORS:
            return 1
        return _VECTOR_BYTES // np.dtype(work.slots[0].dtype).itemsize

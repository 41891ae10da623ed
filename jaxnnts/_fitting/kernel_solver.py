"""The fits that the kernel makes, and the one place that chooses it."""

import functools
import os

import jax
import numpy as np

from jaxnnts._bases.circle import Fourier
from jaxnnts._devices import Device
from jaxnnts._execution.task import Plan, Work
from jaxnnts._fitting.solver import Solver
from jaxnnts._kernel.solve import Block, maximize
from jaxnnts._models.model import Model
from jaxnnts.core._cleaning import Solution
from jaxnnts.core._options import Method, Settings

# Past these, the generic solver is quicker on a CPU; see docs/performance.md.
_HIGHEST_ORDER = 24
_MOST_ANGLES, _MOST_ARCS = 8192, 2048
_VECTOR_BYTES = 32


def suits_kernel(model: Model, method: Method, settings: Settings, n: int) -> bool:
    """Whether data sets of ``n`` slots go to the kernel, and not the generic solver."""
    if os.environ.get("FORCE"):
        return os.environ["FORCE"] == "k"
    return bool(
        model.name in ("circle", "grouped", "intervals", "rounded")
        and method.automatic
        # The kernel's vector is canonical only once its search has run to the end.
        and settings.max_iter >= method.step.max_iter
        and model.space.order[0] <= _HIGHEST_ORDER
        and n <= (_MOST_ARCS if model.observation.arcs else _MOST_ANGLES)
    )


class KernelSolver(Solver):
    """A `Solver` that takes a whole block of data sets, as a `BlockTask`."""

    def block(self, work: Work, lanes: int, plan: Plan) -> Solution:
        data = work.vmap(functools.partial(self.cleaned, plan=plan), lanes)
        sample, search = data.sample, data.ready.search(self.method, work.shared[1])
        block = Block(sample.x, sample.weights, sample.orders[0], sample.gram)
        outcome = maximize(block, self.basis.order[0], search, plan)
        return jax.vmap(self.reported, -1)(data, outcome, outcome.z, {})

    def lanes(self, work: Work, device: Device) -> int:
        """A CPU takes one vector, as all wait for the slowest. Others fill memory."""
        if device.is_cpu:
            return _VECTOR_BYTES // np.dtype(work.slots[0].dtype).itemsize
        size = 2 * self.basis.size
        tables = 1 if isinstance(self.basis, Fourier) else 3
        return 4 * device.budget // ((tables * size + 7) * work.length + 6 * size**2)

"""A short program for every item, and a longer one only for the items that need it.

Most of the wait for small work is the compiler's. So if its `Plan` asks for a draft,
a task leaves out what few items need. Its result has a field ``finished``, and only
the items that are not finished are run again, in the whole program.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxnnts import _loops as loops
from jaxnnts._devices import fetch
from jaxnnts._execution.padding import resized
from jaxnnts._execution.task import Plan, Shape, Work, for_each

T = TypeVar("T", bound=PyTree)


def finish(plan: Plan, draft: T, go_on: Callable[[T], T]) -> T:
    """In a task, ``go_on`` from an unfinished ``draft``, unless a draft will do."""
    return draft if plan.draft else loops.only_if(~draft.finished, go_on, draft)


def completed(
    draft: PyTree,
    batch: Shape,
    work: Work,
    run: Callable[[Shape, Work], PyTree],
) -> PyTree:
    """The ``draft`` of a batch on the host, with unfinished items ``run`` again."""
    unfinished, draft = ~fetch(draft.finished), draft._replace(finished=None)
    if not unfinished.any():
        return draft
    rest = work.map(lambda a: for_each(a, batch)[unfinished])

    def merged(whole: PyTree, part: PyTree) -> np.ndarray:
        whole, part = fetch(whole).copy(), fetch(part)
        whole[unfinished] = resized(part, whole.shape[-1]) if part.ndim > 1 else part
        return whole

    again = run((int(unfinished.sum()),), rest)
    return jax.device_put(jax.tree.map(merged, draft, again))

"""Asking the enclosing handlers what they hold for a site.

The levels and clusters of a process are deterministic sites, which NumPyro's ``condition``, ``do``
and ``Predictive`` pass over in silence. To honour or refuse what those hold for such a site, a
process has to show them a sample statement of that name.

It cannot be an ordinary one. A statement passes out through the handlers, which give it a value,
and back in, where each trace records it, outermost first. So a ``Messenger`` of ours would see the
value only after the traces had recorded a sample site, which ``Predictive`` would no longer return,
and whose name no deterministic site could take. All that runs between the two passes is the
statement's ``fn``, and only if it has no value yet. Hence the two devices here: the message keeps
any value aside, and its ``fn`` ends the statement before anything is recorded.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.primitives import apply_stack

HandlerName = Literal["substitute", "condition", "do"]


class Answer(NamedTuple):
    """A handler's value for a site, and the shape that the site has inside its plates."""

    value: ArrayLike
    handler: HandlerName
    shape: tuple[int, ...]


class _TakenBack(Exception):
    """Every handler has seen the question."""


class Derived(Distribution):
    """Stands at a site that is a function of the labels and atoms, and so has no density."""

    support = constraints.real
    pytree_aux_fields = ("process",)

    def __init__(
        self, process: str, batch_shape: Sequence[int], event_shape: Sequence[int]
    ) -> None:
        self.process = process
        super().__init__(tuple(batch_shape), tuple(event_shape))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        raise _TakenBack

    def log_prob(self, value: Array) -> Array:
        raise cannot_condition(self.process, self.process)


class _Question(dict[str, Any]):
    """A message that keeps the handlers' answers aside, so that its ``fn`` is always called."""

    answer: ArrayLike | None = None
    handler: HandlerName = "substitute"

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "value":
            self.answer = value
        elif key != "is_observed":
            super().__setitem__(key, value)
        elif value and self.handler != "do":
            self.handler = "condition"

    def copy(self) -> dict[str, Any]:
        """``do`` sends a copy of the site ahead. Traces skip a message without a name."""
        self.handler = "do"
        return {"type": "inspect", "value": (), "mask": None, "cond_indep_stack": []}


def ask(name: str, batch_shape: Sequence[int], event_shape: Sequence[int]) -> Answer | None:
    """Return the value that the enclosing handlers would give a sample site, if any."""
    # Being observed and having a key, it is left alone by whatever seeds or initialises sites.
    question = _Question(
        type="sample",
        name=name,
        fn=Derived(name, batch_shape, event_shape),
        args=(),
        kwargs={"rng_key": np.zeros(2, np.uint32), "sample_shape": ()},
        value=None,
        scale=None,
        is_observed=True,
        intermediates=[],
        cond_indep_stack=[],
        infer={},
    )
    with suppress(_TakenBack):
        apply_stack(question)
    if question.answer is None:
        return None
    return Answer(question.answer, question.handler, question["fn"].shape())


def cannot_condition(site: str, process: str) -> ValueError:
    return ValueError(
        f"'{site}' cannot be conditioned on or set: it is computed from '{process}_pairing' and "
        f"'{process}_atoms'. Condition on those; labels_from_clusters gives labels for a "
        f"partition. To fix the levels without learning from them, use handlers.do on '{process}'."
    )

"""The owners of the results of loops and branches.

Each rule is given ``follow``, which turns a sub-program into a map from the owners of its arguments
to those of its results.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from jax.extend.core import ClosedJaxpr

from numpyro_betagos.inference.structure.owners import NOBODY, Mixed, leading, merge, pool, unowned
from numpyro_betagos.inference.structure.program import Step, dependent_results

Owners = list[np.ndarray]
Follow = Callable[[ClosedJaxpr], Callable[[Owners], Owners]]


def through_cond(follow: Follow, step: Step, owners: Owners, ranks: list[int]) -> Owners:
    """A result depends on what chooses the branch, and on what any branch makes it of."""
    index, *operands = owners
    by_branch = [follow(branch)(operands) for branch in step.params["branches"]]
    return [merge(index, *results) for results in zip(*by_branch, strict=True)]


def through_while(follow: Follow, step: Step, owners: Owners, ranks: list[int]) -> Owners:
    """The state depends on the condition too, which under ``vmap`` has an entry for each row."""
    first = step.params["cond_nconsts"]
    second = first + step.params["body_nconsts"]
    condition, body = follow(step.params["cond_jaxpr"]), follow(step.params["body_jaxpr"])

    def turn(state: Owners) -> Owners:
        (goes_on,) = condition(owners[:first] + state)
        return [merge(x, leading(goes_on, x.ndim)) for x in body(owners[first:second] + state)]

    return _settled(turn, owners[second:])


def through_scan(follow: Follow, step: Step, owners: Owners, ranks: list[int]) -> Owners:
    """A scan may run over the observations, or over something else for all of them at once."""
    closed = step.params["jaxpr"]
    body = closed.jaxpr
    # The operands are constants, the carry and what is sliced; the results, the carry and stacks.
    whole = sum(x.ndim == var.aval.ndim for x, var in zip(owners, body.invars, strict=True))
    carried = sum(rank == var.aval.ndim for rank, var in zip(ranks, body.outvars, strict=True))
    owned = [bool((owner != NOBODY).any()) for owner in owners]
    reached = dependent_results(body, owned)
    if not any(owned[:whole] + reached[:carried]):
        with suppress(Mixed):
            by_turn = merge(*(pool(x, range(1, x.ndim)).ravel() for x in owners[whole:]))
            return [
                leading(by_turn, rank) if is_reached else unowned(())
                for rank, is_reached in zip(ranks, reached, strict=True)
            ]
    constants, slices = owners[: whole - carried], [pool(x, [0])[0] for x in owners[whole:]]
    run = follow(closed)
    carry = _settled(
        lambda x: run(constants + x + slices)[:carried], owners[len(constants) : whole]
    )
    return carry + run(constants + carry + slices)[carried:]


def _settled(turn: Callable[[Owners], Owners], state: Owners) -> Owners:
    """Return the owners that a state can have after any number of turns. They only ever grow."""
    while True:
        grown = list(map(merge, state, turn(state)))
        if all(map(np.array_equal, state, grown)):
            return state
        state = grown


CONTROL_FLOW = {"cond": through_cond, "while": through_while, "scan": through_scan}

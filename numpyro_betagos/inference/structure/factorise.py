"""Splitting a log density into one term per observation, when that can be proved.

The proof reads the density's computation graph and never evaluates it, so it holds for every
value of the parameters. Each node that depends on the atoms is one of three things:

- *owned*: every element depends on one observation's atom at most;
- *a sum*: an affine function of owned nodes, its *summands*, with coefficients free of atoms;
- *tangled*: anything else.

The density factorises if none of its terms is tangled. An observation's share is then the
elements that it owns, in the terms and in the summands, times their coefficients.

The same proof shows that terms couple only atoms within some *reach* of each other. It then follows
``reach + 1`` lanes of positions apart, and lets an element have an owner in each lane if those are
near enough. The element goes to the latest one's share.
"""

import copy
import math
from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from numpyro_betagos.inference.structure.dependence import result_owners
from numpyro_betagos.inference.structure.linearity import linear_signs
from numpyro_betagos.inference.structure.owners import NOBODY, Mixed, nobody_last
from numpyro_betagos.inference.structure.program import Program, Step, run

Shares = Callable[[Array], Array]


class Fact(NamedTuple):
    """What is known of a node. Without owners it has the reason, and is a sum or tangled."""

    lanes: tuple[np.ndarray, ...] = ()
    reason: str | None = None
    is_sum: bool = False

    @property
    def owner(self) -> np.ndarray | None:
        return reduce(np.maximum, self.lanes) if self.lanes else None


class Structure:
    """How the terms of a log density depend on ``mu``, which holds one atom per observation.

    Args:
        terms: Maps ``mu`` and the arrays of ``others`` to named arrays, which sum to the density.
        mu: The current atoms, of shape ``shape + event_shape``.
        shape: The shape of the observations.
        others: Named arrays that would change with ``mu``.

    Attributes:
        tangled: Why the density may not factorise, or None if it does.
        owners: The owners of each term that depends on ``mu``; None for a sum or a tangled one.
        program: The graph, whose first input is ``mu``.
        results: The node of each term.
        shape: That of the observations.
        reach: The greatest distance between two atoms in one element.
    """

    def __init__(
        self,
        terms: Callable[[Array, dict[str, Array]], dict[str, Array]],
        mu: Array,
        shape: tuple[int, ...],
        others: dict[str, Array],
    ) -> None:
        names: list[str] = []

        def flat(mu: Array, *arrays: Array) -> list[Array]:
            named = terms(mu, dict(zip(others, arrays, strict=True)))
            names.extend(named)
            return list(named.values())

        self.program = Program(flat, mu, *others.values())
        self.results = dict(zip(names, self.program.outputs, strict=True))
        self._others = dict(zip(others, self.program.inputs[1:], strict=True))
        self._prove(shape, 0)

    def regrouped(self, shape: tuple[int, ...], *, reach: int = 0) -> "Structure":
        """Return the structure for observations of another shape, or for coupled atoms."""
        structure = copy.copy(self)
        structure._prove(shape, reach)
        return structure

    def _prove(self, shape: tuple[int, ...], reach: int) -> None:
        program, self.shape, self.reach = self.program, shape, 0
        whole = program.avals[program.inputs[0]].shape
        index = np.arange(math.prod(shape), dtype=np.int32)
        owner = np.broadcast_to(index.reshape(shape + (1,) * (len(whole) - len(shape))), whole)
        lanes: tuple[np.ndarray, ...] = (owner,)
        if reach:
            lane = owner % shape[-1] % (reach + 1)
            lanes = tuple(np.where(lane == k, owner, NOBODY) for k in range(reach + 1))
        self._facts = {program.inputs[0]: Fact(lanes)}
        for name, node in self._others.items():
            self._facts[node] = Fact(reason=f"it reads '{name}' directly")
        for step in program.steps:
            if self._facts.keys() & step.inputs:
                self._facts.update(zip(step.outputs, self._deduce(step), strict=True))

        facts = {name: self._facts[n] for name, n in self.results.items() if n in self._facts}
        reasons = (
            f"site '{name}' does not factorise over observations: {fact.reason}"
            for name, fact in facts.items()
            if fact.reason and not fact.is_sum
        )
        self.owners = {name: fact.owner for name, fact in facts.items()}
        self.tangled = next(reasons, None)

    def _deduce(self, step: Step) -> list[Fact]:
        facts = [self._facts.get(node) for node in step.inputs]
        moving = [fact for fact in facts if fact]
        if tangled := [fact for fact in moving if fact.reason and not fact.is_sum]:
            return tangled[:1] * len(step.outputs)
        reason = next((fact.reason for fact in moving if fact.is_sum), None)
        if reason is None:
            try:
                by_lane = [
                    result_owners(self.program, step, [f.lanes[lane] if f else None for f in facts])
                    for lane in range(len(moving[0].lanes))
                ]
                return [Fact(self._adjacent(*lanes)) for lanes in zip(*by_lane, strict=True)]
            except Mixed as mixed:
                reason = str(mixed)
        is_sum = linear_signs(self.program, step, [fact is not None for fact in facts]) is not None
        return [Fact((), reason, is_sum)] * len(step.outputs)

    def _adjacent(self, *lanes: np.ndarray) -> tuple[np.ndarray, ...]:
        if len(lanes) > 1:
            first, last = reduce(np.minimum, map(nobody_last, lanes)), reduce(np.maximum, lanes)
            span = np.where(last == NOBODY, 0, last - first)
            if ((span >= len(lanes)) | (span > last % self.shape[-1])).any():
                raise Mixed("one of its terms involves the atoms of several observations")
            self.reach = max(self.reach, int(span.max(initial=0)))
        return lanes

    def log_likelihood(self, without: Collection[str] = ()) -> Shares:
        """Return the map from ``mu`` to each observation's share of the terms, up to constants."""
        program, facts = self.program, self._facts
        assert self.tangled is None
        fixed = run((s for s in program.steps if s.outputs[0] not in facts), program.captured)
        moving = [step for step in program.steps if step.outputs[0] in facts]
        owned = [step for step in moving if not facts[step.outputs[0]].is_sum]
        sums = [step for step in moving if facts[step.outputs[0]].is_sum]
        results = [n for name, n in self.results.items() if n in facts and name not in without]
        candidates = {*results, *(node for step in sums for node in step.inputs)}
        summands = sorted(node for node in candidates if node in facts and not facts[node].is_sum)

        def summands_at(mu: Array) -> list[Array]:
            values = run(owned, {**fixed, program.inputs[0]: mu})
            return [values[node].astype(float) for node in summands]

        def total(parts: Sequence[Array]) -> Array:
            cast = (
                part.astype(program.avals[n].dtype) for n, part in zip(summands, parts, strict=True)
            )
            values = run(sums, {**fixed, **dict(zip(summands, cast, strict=True))})
            return sum((values[node].astype(float).sum() for node in results), jnp.zeros(()))

        zeros = [jnp.zeros(program.avals[node].shape) for node in summands]
        coefficients = jax.grad(total)(zeros)

        @jax.jit
        def shares(mu: Array) -> Array:
            result = jnp.zeros(math.prod(self.shape))
            for node, weight, part in zip(summands, coefficients, summands_at(mu), strict=True):
                # A masked element may hold anything, NaN included.
                weighted = jnp.where(jnp.abs(weight) > 0, weight * part, 0)
                result += sum_by_owner(weighted, facts[node].owner, len(result))
            return result.reshape(self.shape)

        return shares


def sum_by_owner(values: Array, owner: Any, size: int) -> Array:
    """Add up the values that each of ``size`` owners has. Those of nobody are left out."""
    if owner.size % size == 0 and owner.size:
        if (owner.reshape(size, -1) == np.arange(size)[:, None]).all():
            return values.reshape(size, -1).sum(1)
        if (owner.reshape(-1, size) == np.arange(size)).all():
            return values.reshape(-1, size).sum(0)
    return jax.ops.segment_sum(values.ravel(), owner.ravel(), size)

"""The likelihood as the moves see it when they hold atoms: a family's, or a table's."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.nn import logsumexp

from numpyro_betagos.gibbs.families.interface import Family, Summary, log_predictive, pool
from numpyro_betagos.process.running_sums import running_sum
from numpyro_betagos.process.variates import open_uniform, streams

_WINDOW = 12  # members that suggest the atom of an empty cluster
_ANCHORS = 16  # observations that suggest the unused atoms; half of them are left blank


class Likelihood(Protocol):
    """What the moves ask about atoms."""

    def fit(self, atom: Array) -> Array:
        """Return each observation's log likelihood, under one atom or one for each."""

    def offer(
        self, key: Array, members: Array, atom: Array, is_empty: Array
    ) -> tuple[Array, Array]:
        """Return the second atom, fresh if its cluster is empty, and its log weight of opening."""

    def stretch(self, atom: Array, other: Array, factor: Array) -> tuple[Array, Array]:
        """Return an atom further from ``other``, and the log ratio that this move contributes."""


class FamilyLikelihood(NamedTuple):
    family: Family
    data: Summary

    def fit(self, atom: Array) -> Array:
        return self.family.log_likelihood(self.data, atom)

    def offer(
        self, key: Array, members: Array, atom: Array, is_empty: Array
    ) -> tuple[Array, Array]:
        (place_key, atom_key), family = streams(key, 2), self.family
        rank, size = running_sum(members), min(_WINDOW, len(members))
        first = (open_uniform(place_key, ()) * rank[-1]).astype(rank.dtype) + 1 + jnp.arange(size)
        index = jnp.searchsorted(rank, jnp.minimum(first, rank[-1]), method="compare_all")
        window = pool(family, self.data.at(index), (first > rank[-1]).astype(jnp.int32), 1).at(0)
        atom = jnp.where(is_empty, family.draw(atom_key, window), atom)
        return atom, _log_opening(family, window, atom)

    def stretch(self, atom: Array, other: Array, factor: Array) -> tuple[Array, Array]:
        moved = atom + (factor - 1) * (atom - other)
        log_ratio = self.family.log_prior(moved) - self.family.log_prior(atom)
        return moved, jnp.where(factor == 1, 0, log_ratio + self.family.freedom * jnp.log(factor))

    def with_spares(
        self, key: Array, pooled: Summary, count: Array, end: Array
    ) -> tuple[Array, Array]:
        """Draw the atoms of ``count`` clusters and then unused ones, with log weights of opening.

        Few draws from a vague base fit any data. So half of the unused atoms are drawn given one
        observation, which the weights allow for.
        """
        (anchors_key, which_key, atoms_key), family, width = (
            streams(key, 3),
            self.family,
            len(pooled.sums),
        )
        anchors = self.data.at((open_uniform(anchors_key, (_ANCHORS,)) * end).astype(jnp.int32))
        anchors = anchors._replace(sums=anchors.sums.at[::2].set(0))
        spares = anchors.at((open_uniform(which_key, (width,)) * _ANCHORS).astype(jnp.int32))
        is_used = jnp.arange(width)[:, None] < count
        pairs = zip(pooled, spares, strict=True)
        atoms = family.draw(atoms_key, Summary(*(jnp.where(is_used, *pair) for pair in pairs)))
        log_ratios = -_log_opening(family, anchors, atoms[:, None])
        return atoms, jnp.log(_ANCHORS) - logsumexp(log_ratios, 1)


class TableLikelihood(NamedTuple):
    """Atoms are the columns of a table, and stay where they are."""

    table: Array
    log_open: Array

    def fit(self, atom: Array) -> Array:
        return self.table[jnp.arange(len(self.table)), atom]

    def offer(
        self, key: Array, members: Array, atom: Array, is_empty: Array
    ) -> tuple[Array, Array]:
        return atom, self.log_open[atom]

    def stretch(self, atom: Array, other: Array, factor: Array) -> tuple[Array, Array]:
        return atom, jnp.zeros(())


def _log_opening(family: Family, known: Summary, atom: Array) -> Array:
    """Return the log ratio of the base's density to the posterior's."""
    return log_predictive(family, known.emptied(), known) - family.log_likelihood(known, atom)

"""Dealing atoms into small groups, within which a move lets each observation choose.

A move whose cost grows with the number of options, or with its square, then stays linear in the
length however many clusters there are. The deal is random, so any two atoms meet now and then.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from numpyro_betagos.process.variates import open_uniform

MENU_SIZE = 8


class Menus(NamedTuple):
    """Slots in consecutive groups of ``size``, each with an atom or none.

    Attributes:
        columns: The atom in each slot, of shape ``(groups, size)``; -1 for none.
        slot: The slot of each observation's atom, counted through all the groups.
    """

    columns: Array
    slot: Array

    @classmethod
    def deal(cls, key: Array, column: Array, count: Array, width: int) -> "Menus":
        """Deal the first ``count`` of ``width`` atoms, which include all that ``column`` names."""
        size, every = min(MENU_SIZE, width), jnp.arange(width, dtype=jnp.int32)
        order = jnp.argsort(jnp.where(every < count, open_uniform(key, (width,)), 2))
        groups, slots = -(-count // size), -(-width // size) * size
        place = jnp.where(every < count, every % groups * size + every // groups, slots)
        columns = jnp.full(slots, -1, jnp.int32).at[place].set(order.astype("int32"), mode="drop")
        slot = jnp.zeros_like(every).at[order].set(place.astype("int32"))[column]
        return cls(columns.reshape(-1, size), slot)

    @property
    def size(self) -> int:
        return self.columns.shape[-1]

    @property
    def options(self) -> Array:
        """The atoms that each observation can choose from. An empty slot repeats another."""
        groups = self.slot[..., None] // self.size
        return jnp.take_along_axis(jnp.maximum(self.columns, 0), groups, -2)

    @property
    def column(self) -> Array:
        """Each observation's atom."""
        return self.columns.ravel()[self.slot]

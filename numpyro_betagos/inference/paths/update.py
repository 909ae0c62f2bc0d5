"""One update of a process's labels and atoms, on whichever path its proof allows."""

from functools import partial
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from numpyro_betagos.gibbs.families.interface import Family, Summary
from numpyro_betagos.gibbs.iteration import Partition, iterate_family
from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.moves.change_points import offer_gaps, redraw_gaps, usual_offers
from numpyro_betagos.gibbs.moves.cuts import OfferedPieces
from numpyro_betagos.gibbs.noise.stretches import draw_joints
from numpyro_betagos.inference.clustering import Clustering, over_sequences
from numpyro_betagos.inference.density import Values
from numpyro_betagos.inference.families.recognise import Conjugate
from numpyro_betagos.inference.paths.conditional import Conditional
from numpyro_betagos.inference.paths.general import update_general
from numpyro_betagos.inference.paths.neighbour import update_neighbour
from numpyro_betagos.inference.paths.new_atoms import Anchors
from numpyro_betagos.inference.paths.shared import SharedAtoms, update_atoms
from numpyro_betagos.inference.paths.table import update_table
from numpyro_betagos.process.variates import streams

KEYS = 5


class Source(Protocol):
    """Where the atoms of each sequence's clusters come from, as a family."""

    def conjugate(self, given: Conditional) -> Conjugate:
        """Return that family, and the data."""

    def written(self, given: Conditional, conjugate: Conjugate, new: Partition) -> Values:
        """Return the model's sites after a move in that family."""


class OwnAtoms:
    """A conjugate base."""

    def conjugate(self, given: Conditional) -> Conjugate:
        return given.conjugate()

    def written(self, given: Conditional, conjugate: Conjugate, new: Partition) -> Values:
        atoms = jnp.moveaxis(conjugate.as_atoms(new.atoms), -2, 0)
        atoms = atoms.reshape(-1, *given.space.base.shape())
        return Clustering(new.labels, new.cluster, atoms).written(given.values, given.process)


def update_process(
    keys: list[Array], given: Conditional, anchors: Anchors | None
) -> tuple[Values, Array]:
    """Return the new sites, and the number of passes that each sequence's parallel sweep took."""
    proof, process = given.proof, given.process
    if proof.name == "general":
        return update_general(keys, given, anchors), jnp.int32(0)
    if proof.name == "neighbour":
        return update_neighbour(keys, given, anchors)

    labels, links = given.values[process.labels].astype(jnp.int32), given.draw_links(keys[3])
    joints_key, pins_key, cuts_key, shares_key, atoms_key = jax.random.split(keys[4], 5)
    separate, held = given, links
    if proof.has_stretches:
        joined, held = over_sequences(draw_joints, joints_key, given.batch_shape, labels, links)
        separate = given.in_stretches(pins_key, joined)
    if proof.name == "table" and not process.is_shared:
        return update_table([*keys[:3], cuts_key], separate, held, anchors)

    source = SharedAtoms.draw(shares_key, given) if process.is_shared else OwnAtoms()
    conjugate = source.conjugate(separate)
    move = partial(iterate_family, max_clusters=process.max_roots)
    new, passes = over_sequences(move, keys[0], given.batch_shape, labels, held, *conjugate[:2])
    values = source.written(given, conjugate, new)
    if proof.has_stretches:
        values = _redraw_change_points(cuts_key, given.at(values), links, source)
    return update_atoms(atoms_key, given.at(values)) if process.is_shared else values, passes


def _redraw_change_points(key: Array, given: Conditional, links: Links, source: Source) -> Values:
    """Move the change points with the noise pinned only between their pieces.

    The second round has hardly any new candidates, and so few pins, which frees the atoms.
    """
    process, batch = given.process, given.batch_shape
    rough, cap = source.conjugate(given.roughly())[:2], process.max_roots

    def once(own: Values, plan: tuple[Array, Array]) -> tuple[Values, None]:
        offer_key, pins_key, cut_key = jax.random.split(plan[0], 3)
        now, labels = given.at(given.values | own), own[process.labels].astype(jnp.int32)
        offers = jnp.full(batch, plan[1])
        gaps = over_sequences(
            partial(offer_gaps, max_clusters=cap), offer_key, batch, labels, links, *rough, offers
        )
        joined = gaps.piece == jnp.roll(gaps.piece, 1, -1)
        conjugate = source.conjugate(now.in_stretches(pins_key, joined))
        new = over_sequences(redraw, cut_key, batch, labels, links, *conjugate[:2], gaps)
        values = source.written(now, conjugate, new)
        return {name: values[name] for name in own}, None

    def redraw(
        key: Array, labels: Array, links: Links, family: Family, data: Summary, gaps: OfferedPieces
    ) -> Partition:
        cut_key, atoms_key = streams(key, 2)
        labels, cluster, pooled = redraw_gaps(
            cut_key, labels, links, family, data, gaps, max_clusters=cap
        )
        return Partition(labels, cluster, family.draw(atoms_key, pooled))

    own = {name: given.values[name] for name in (*process.sampled, *process.derived)}
    plans = jax.random.split(key), jnp.array([usual_offers(given.prior.length), 1.0])
    return given.values | lax.scan(once, own, plans)[0]

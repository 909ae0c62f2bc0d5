"""One process given every other site."""

import copy
import math
from functools import cached_property
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.gibbs.noise import bands
from numpyro_betagos.gibbs.noise.pins import draw_pins, pinned_terms
from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.families.recognise import Conjugate
from numpyro_betagos.inference.layout import Process, Trace
from numpyro_betagos.inference.noise_sites import correlated
from numpyro_betagos.inference.paths.proof import PathName, Proof, prove
from numpyro_betagos.inference.site_distributions import prior_and_lengths
from numpyro_betagos.inference.structure.factorise import Shares, Structure, sum_by_owner
from numpyro_betagos.process.correlated_noise import CorrelatedNoise
from numpyro_betagos.process.variates import streams


class SlowPathWarning(UserWarning):
    """A process or an enumerated site takes an update whose cost is quadratic in its length."""


class Conditional:
    """What the updates of ``process`` need to know, at the current ``values``.

    Args:
        density: The model.
        values: Its sites.
        process: The one to update.
        fastest: The fastest path that is allowed.
        key: Draws the weights of heavy tails. Without it the likelihood is only roughly right.
    """

    def __init__(
        self,
        density: Density,
        values: Values,
        process: Process,
        fastest: PathName = "collapsed",
        key: Array | None = None,
    ) -> None:
        self.density, self.values, self.process = density, values, process
        self._trace, self._fastest, self._key = density.trace(values), fastest, key
        self.prior, self.lengths = prior_and_lengths(self._trace[process.labels]["fn"])
        self.batch_shape = tuple(self.prior.batch_shape)
        self._stretches: tuple[Array | None, Array] | None = None

    @cached_property
    def space(self) -> AtomSpace:
        """The base, with a copy for each sequence even if they share their atoms."""
        return AtomSpace(self.base.expand(self.batch_shape))

    @property
    def base(self) -> Distribution:
        return self._trace[self.process.atoms_site]["fn"].base

    @cached_property
    def proof(self) -> Proof:
        setting = self.process, lambda: self.space.base, self._fastest, self._key
        return prove(self.density, self.values, self._trace, *setting)

    def likelihood_terms(self, sites: Values) -> Values:
        """Return the log density of every other site, with ``sites`` in place of the current."""
        trace = self.density.trace(self.values | sites)
        return self.density.terms(trace, without=self.process.sampled)

    def draw_links(self, key: Array) -> Links:
        """Return the prior at weights that are drawn given the labels."""
        weights = self.prior.sample_weights(key, self.values[self.process.labels], self.lengths)
        return Links.of(self.prior, weights, self.lengths)

    def at(self, values: Values) -> Self:
        """Return the conditional after only the sites of this process have changed."""
        self.proof  # noqa: B018  (The copies share it.)
        moved = copy.copy(self)
        moved.values = values
        moved.__dict__.pop("shares", None)
        return moved

    def in_stretches(self, key: Array, joined: Array) -> Self:
        """Return the conditional given pins or measurements wherever atoms are not ``joined``."""
        separated = self.at(self.values)
        separated._stretches = key, joined
        return separated

    def roughly(self) -> Self:
        """Return a likelihood that is exact without changes, and does not depend on the state."""
        mu, axis = self.values[self.process.name], len(self.batch_shape)
        level = jnp.broadcast_to(jax.lax.slice_in_dim(mu, 0, 1, axis=axis), mu.shape)
        rough = self.at(self.values | {self.process.name: level})
        rough._stretches = None, jnp.ones(self.prior.shape(), bool)
        return rough

    def conjugate(self) -> Conjugate:
        """Return the family and its data, on the collapsed path."""
        assert self.proof.recognised
        structure, read = self.proof.recognised
        return read(self._shares_of(structure), self.values[self.process.name], self.lengths)

    @cached_property
    def shares(self) -> Shares:
        """The map from every observation's atom to its log likelihood, off the general path.

        On the neighbour path, a share depends on the atom before it too.
        """
        assert self.proof.structure
        return self._shares_of(self.proof.structure)

    def table(self, atoms: Array) -> Array:
        """Return every observation's log likelihood under each atom: ``(atoms, *batch, n)``."""
        shape, axis = self.values[self.process.name].shape, len(self.batch_shape)
        shares = self.shares
        return jax.vmap(lambda a: shares(jnp.broadcast_to(jnp.expand_dims(a, axis), shape)))(atoms)

    def _shares_of(self, structure: Structure) -> Shares:
        if self._stretches is None or not self.proof.has_stretches:
            return structure.log_likelihood()
        (key, joined), name = self._stretches, self.process.name
        if self.proof.reach:
            whole, mu = structure.log_likelihood(), self.values[name]
            return (
                whole if key is None else bands.separated(key, whole, mu, structure.reach, joined)
            )

        sites, rest = self.proof.pinned, structure.log_likelihood(without=self.proof.pinned)
        pins = {site: jnp.zeros(np.asarray(structure.owners[site]).shape) for site in sites}
        if key is not None:
            now, keys = self.density.trace(self.values), streams(key, len(sites))
            pins = {s: draw_pins(k, *_noise(now, s)) for s, k in zip(sites, keys, strict=True)}
        joints = {site: _joints(structure, site, joined) for site in sites}

        def shares(mu: Array) -> Array:
            trace, total = self.density.trace(self.values | {name: mu}), rest(mu)
            for site in sites:
                terms = pinned_terms(*_noise(trace, site), pins[site], joints[site])
                total += sum_by_owner(terms, structure.owners[site], total.size).reshape(
                    total.shape
                )
            return total

        return shares


def _noise(trace: Trace, site: str) -> tuple[CorrelatedNoise, Array]:
    noise = correlated(trace[site])
    assert noise
    return noise, trace[site]["value"]


def _joints(structure: Structure, site: str, joined: Array) -> Array:
    """Return which of a site's values are joined to the one before, as their atoms are."""
    owner, width = np.asarray(structure.owners[site]), math.prod(structure.shape) // joined.size
    before, position = np.roll(owner, 1, -1), owner // width
    follows = (before >= 0) & (owner == before + width) & (position % joined.shape[-1] > 0)
    return (follows & joined.ravel()[position]) | (owner == before)


def conditional(
    density: Density,
    values: Values,
    process: Process,
    fastest: PathName = "collapsed",
    key: Array | None = None,
) -> Conditional:
    """Return the conditional with as many sites summed out as leave the process a fast path.

    A site that the prior or the base depends on is never summed out.
    """
    reaches = [bool(site.owners.keys() & set(process.sampled)) for site in density.summed]
    counts = range([*reaches, True].index(True), -1, -1)
    options = [Conditional(density.summing(k), values, process, fastest, key) for k in counts]
    return next((given for given in options if given.proof.name != "general"), options[0])

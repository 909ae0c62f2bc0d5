"""One process given every other site, and the fastest path that is exact for it."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from numpyro_betagos.gibbs.label_prior import Links
from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.layout import Process
from numpyro_betagos.inference.paths.families import Conjugate, recognise
from numpyro_betagos.inference.site_distributions import prior_and_lengths
from numpyro_betagos.inference.structure.factorise import Structure

PathName = Literal["collapsed", "table", "neighbour", "general"]


class SlowPathWarning(UserWarning):
    """A process or an enumerated site takes an update whose cost is quadratic in its length."""


class Path(NamedTuple):
    """How a process is updated, and why no faster way is used."""

    name: PathName
    reason: str = ""


class Conditional:
    """What the updates of ``process`` need to know, at the current ``values``."""

    def __init__(self, density: Density, values: Values, process: Process) -> None:
        self.density, self.values, self.process = density, values, process
        self._trace = density.trace(values)
        self.prior, self.lengths = prior_and_lengths(self._trace[process.labels]["fn"])
        self.batch_shape = tuple(self.prior.batch_shape)

    @cached_property
    def space(self) -> AtomSpace:
        return AtomSpace(self._trace[self.process.atoms_site]["fn"].base)

    def likelihood_terms(self, sites: Values) -> Values:
        """Return the log density of every other site, with ``sites`` in place of the current."""
        trace = self.density.trace(self.values | sites)
        return self.density.terms(trace, without=self.process.sampled)

    def draw_links(self, key: Array) -> Links:
        """Return the prior at weights that are drawn given the labels."""
        weights = self.prior.sample_weights(key, self.values[self.process.labels], self.lengths)
        return Links.of(self.prior, weights, self.lengths)

    def path(self, fastest: PathName = "collapsed") -> Path:
        """Return the fastest exact path, not exceeding ``fastest``."""
        if self.process.atoms is None:
            return Path("general", self.process.why_bare)
        if fastest == "general":
            return Path("general", "fastest_path asks for it")
        if self._loosest.tangled:
            return Path("general", self._loosest.tangled)
        if self._structure.tangled:
            return Path("neighbour", self._structure.tangled)
        if fastest != "collapsed":
            return Path(fastest, "fastest_path asks for it")
        return Path("table", self._family) if isinstance(self._family, str) else Path("collapsed")

    def conjugate(self) -> Conjugate:
        """Return the family and its data, on the collapsed path."""
        assert not isinstance(self._family, str)
        return self._family()

    @cached_property
    def shares(self) -> Callable[[Array], Array]:
        """The map from every observation's atom to its log likelihood, off the general path.

        On the neighbour path, a share depends on the atom before it too.
        """
        return self._loosest.log_likelihood()

    def table(self, atoms: Array) -> Array:
        """Return every observation's log likelihood under each atom: ``(atoms, *batch, n)``."""
        shape, axis = self.values[self.process.name].shape, len(self.batch_shape)
        return jax.vmap(lambda a: self.shares(jnp.broadcast_to(jnp.expand_dims(a, axis), shape)))(
            atoms
        )

    @cached_property
    def _family(self) -> Callable[[], Conjugate] | str:
        mu = self.values[self.process.name]
        return recognise(self.space.base, self._structure, mu, self.lengths)

    @cached_property
    def _loosest(self) -> Structure:
        if not self._structure.tangled:
            return self._structure
        return self._structure.regrouped(self.values[self.process.labels].shape, neighbours=True)

    @cached_property
    def _structure(self) -> Structure:
        process, values = self.process, self.values
        others = {n: values[n] for n in (*process.sampled, *process.derived) if n != process.name}
        return Structure(
            lambda mu, others: self.likelihood_terms({process.name: mu, **others}),
            values[process.name],
            values[process.labels].shape,
            others,
        )


def conditional(density: Density, values: Values, process: Process) -> Conditional:
    """Return the conditional with as many sites summed out as leave the process a fast path.

    A site that the prior or the base depends on is never summed out.
    """
    reaches = [bool(site.owners.keys() & set(process.sampled)) for site in density.summed]
    counts = range([*reaches, True].index(True), -1, -1)
    options = [Conditional(density.summing(count), values, process) for count in counts]
    return next((given for given in options if given.path().name != "general"), options[0])

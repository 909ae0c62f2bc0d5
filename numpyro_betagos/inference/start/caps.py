"""Choosing the cap on clusters of each process whose model leaves that to the kernel."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.enumeration import sum_out
from numpyro_betagos.inference.layout import Layout, Process
from numpyro_betagos.inference.paths.conditional import conditional
from numpyro_betagos.inference.paths.proof import PathName
from numpyro_betagos.inference.state import BetaGOSGibbsState
from numpyro_betagos.process.labels import is_root, roomy_cap

_MOST_UNASKED = 512  # clusters, unless the start has many. Some moves copy a row for each.
_MOST_CELLS = 2**27  # in a table of observations by atoms, of which an iteration holds several


class Caps:
    """The caps for one run.

    A family's cap starts generous, since unused atoms cost it next to nothing. On the other paths
    each costs a run of the likelihood, so the cap starts at the model's own.

    Args:
        density: The model, with its own caps.
        placeholders: A value for each of its latent sites.
        fastest: The fastest path that is allowed.
        given: The number of atoms in ``init_params``, by process. Such a cap stays.
    """

    def __init__(
        self, density: Density, placeholders: Values, fastest: PathName, given: Mapping[str, int]
    ) -> None:
        self._layout, self._placeholders = density.layout, placeholders
        self.caps, self._most = dict(given), dict(given)

        def choose(placeholders: Values) -> None:
            values = density.values(density.trace(placeholders))
            for process in self._layout.processes:
                size = values[process.labels].size
                most = size if process.is_shared else process.length
                if not process.chooses_cap or process.name in given or process.max_clusters >= most:
                    continue
                proof = conditional(sum_out(density, values), values, process, fastest).proof
                is_cheap = proof.name == "collapsed" and not process.is_shared
                first = min(roomy_cap(most), _MOST_UNASKED) if is_cheap else process.max_clusters
                self.caps[process.name] = min(first, most)
                self._most[process.name] = most if is_cheap else min(most, _MOST_CELLS // size)

        jax.eval_shape(choose, placeholders)

    @property
    def can_grow(self) -> bool:
        return any(cap < self._most[name] for name, cap in self.caps.items())

    def grow(self, counts: Mapping[str, int]) -> bool:
        """Make room for twice these numbers of clusters. Return whether any cap has changed."""
        old = dict(self.caps)
        for name, cap in old.items():
            if 2 * counts.get(name, 0) > cap:
                # Powers of two let data sets share their programs.
                wanted = 1 << (5 * counts[name] // 2).bit_length()
                self.caps[name] = max(min(wanted, self._most[name]), cap)
        return self.caps != old

    def applied(self) -> tuple[Layout, Values]:
        """Return the layout and the placeholders under these caps."""
        processes, placeholders = [], dict(self._placeholders)
        for process in self._layout.processes:
            if cap := self.caps.get(process.name):
                atoms, axis = placeholders[process.atoms_site], slot_axis(process, placeholders)
                placeholders[process.atoms_site] = jnp.take(atoms, np.zeros(cap, int), axis)
            processes.append(replace(process, max_clusters=cap or process.max_clusters))
        return replace(self._layout, processes=tuple(processes)), placeholders


def slot_axis(process: Process, values: Values) -> int:
    """Return the axis along which the site of atoms lists them."""
    return 0 if process.is_shared else values[process.labels].ndim - 1


def with_caps_of(state: BetaGOSGibbsState, layout: Layout) -> Layout:
    """Return the layout for a state, which an earlier run may have given other caps."""
    processes = (
        replace(p, max_clusters=state.z[p.atoms_site].shape[slot_axis(p, state.z)])
        if p.chooses_cap
        else p
        for p in layout.processes
    )
    return replace(layout, processes=tuple(processes))


def cluster_counts(state: BetaGOSGibbsState, layout: Layout) -> dict[str, int]:
    """Return the number of clusters that each process's cap must hold in a state."""

    def count(process: Process) -> int:
        roots = int(_most_roots(state.z[process.labels]))
        is_crowded = 2 * roots > process.max_roots and process.max_roots < process.length
        return max(int(np.asarray(state.z[process.num_clusters]).max()), roots * is_crowded)

    return {process.name: count(process) for process in layout.processes if process.atoms}


@jax.jit
def _most_roots(labels: jax.Array) -> jax.Array:
    return is_root(labels).sum(-1).max()

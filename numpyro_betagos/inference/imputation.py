"""Latent sites that nothing depends on, such as the values that ``obs_mask`` imputes.

Updated in turn with the levels, each would pin the other. Such a site integrates to one, so it is
left out of every update, and drawn from its own distribution at the end of an iteration.
"""

import jax
import numpyro.distributions as dist
from jax import Array

from numpyro_betagos.inference.bases.check import TRUSTED
from numpyro_betagos.inference.bases.measure import unwrapped
from numpyro_betagos.inference.density import Density, Values
from numpyro_betagos.inference.layout import Trace, is_latent
from numpyro_betagos.inference.structure.program import dependent_results

_NORMALISED = TRUSTED | {
    *(dist.BinomialProbs, dist.BinomialLogits, dist.MultinomialProbs, dist.MultinomialLogits),
    *(dist.GammaPoisson, dist.NegativeBinomial2, dist.BetaBinomial, dist.Logistic, dist.Weibull),
    dist.MultivariateStudentT,
}


def imputable(trace: Trace, metropolis: tuple[str, ...]) -> tuple[str, ...]:
    """Return the latent sites that could be drawn by themselves, if nothing depends on them."""
    return tuple(
        name
        for name, site in trace.items()
        if is_latent(site)
        and name not in metropolis
        and type(unwrapped(site["fn"], dist.MaskedDistribution)) in _NORMALISED
        and site["scale"] is None
        and not site.get("_control_flow_done")
        and not {"enumerate", "weights_of"} & site["infer"].keys()
    )


def loose_ends(density: Density, values: Values, candidates: tuple[str, ...]) -> tuple[str, ...]:
    """Return the candidates that depend on a process, and on which only other such sites do."""
    closed, terms = jax.make_jaxpr(lambda at: density.terms(density.trace(at)), return_shape=True)(
        values
    )

    def reached(*sites: str) -> set[str]:
        flags = dependent_results(closed.jaxpr, [name in sites for name in sorted(values)])
        return {name for name, flag in zip(sorted(terms), flags, strict=True) if flag}

    downstream = reached(*(n for p in density.layout.processes for n in (*p.sampled, *p.derived)))
    found: list[str] = []
    for name in reversed(candidates):
        if name in downstream and reached(name) <= {name, *found}:
            found.append(name)
    return tuple(found[::-1])


def impute(key: Array, density: Density, values: Values) -> Values:
    """Redraw the imputed sites."""
    names = density.layout.imputed
    trace = density.trace({n: value for n, value in values.items() if n not in names}, key=key)
    return values | {name: trace[name]["value"].astype(values[name].dtype) for name in names}

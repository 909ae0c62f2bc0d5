"""Refusing a base under which the kernel would not be exact."""

import warnings
from collections.abc import Callable, Iterable

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import Distribution

from numpyro_betagos.inference.bases.agreement import disagreement
from numpyro_betagos.inference.bases.measure import every_part, has_point_masses, parts
from numpyro_betagos.inference.bases.space import AtomSpace
from numpyro_betagos.inference.structure.program import sites_read
from numpyro_betagos.process.bases import NormalInverseGamma, RegressionBase

# The tests put each of these through `disagreement`, which spares users a second or two.
TRUSTED = frozenset(
    {
        *(dist.Normal, dist.StudentT, dist.Cauchy, dist.Laplace, dist.Uniform, dist.Beta),
        *(dist.Gamma, dist.InverseGamma, dist.Exponential, dist.LogNormal, dist.HalfNormal),
        *(dist.HalfCauchy, dist.Dirichlet, dist.MultivariateNormal, NormalInverseGamma),
        *(dist.LeftTruncatedDistribution, dist.RightTruncatedDistribution),
        *(dist.TwoSidedTruncatedDistribution, dist.Delta, dist.Poisson, RegressionBase),
        *(dist.BernoulliProbs, dist.BernoulliLogits, dist.CategoricalProbs, dist.CategoricalLogits),
    }
)
_CENSORED = (
    dist.LeftCensoredDistribution,
    dist.RightCensoredDistribution,
    dist.IntervalCensoredDistribution,
)
_REMEDY = (
    "Atoms are both drawn and scored, so the base needs a normalised log_prob that matches its "
    "sample method and its support. Write point masses as a mixture with Delta components."
)


def check_base(
    name: str,
    base_at: Callable[[dict[str, Array]], Distribution],
    values: dict[str, Array],
    examples: Callable[[], Iterable[Distribution]],
) -> None:
    """Raise an error that says why, unless the kernel is exact under the base of ``name``.

    Args:
        name: The process.
        base_at: Gives its base from the values of the latent sites.
        values: Some such values.
        examples: Gives the base at a few different values.
    """
    base = base_at(values)
    for part in every_part(base):
        if flaw := _flaw(part):
            raise ValueError(f"The base of '{name}' {flaw}")
    if has_point_masses(base) and (movers := sites_read(lambda at: _places(base_at(at)), values)):
        raise ValueError(
            f"The base of '{name}' has a point mass whose place depends on {movers}, which could "
            "never move while an atom lies on it. Fix the place, and shift or scale the result, "
            "as in loc + sample_process(...)."
        )
    if _unproved(base):
        _test(name, examples)


def _flaw(part: Distribution) -> str | None:
    kind = type(part).__name__
    if isinstance(part, dist.MaskedDistribution):
        return "is masked in part, so its draws and its density disagree. Leave the mask out."
    if isinstance(part, _CENSORED):
        return (
            f"holds a {kind}, which is a likelihood: its draws are not censored. Truncate the "
            "base, or mix it with a Delta."
        )
    if type(part).sample is Distribution.sample or type(part).log_prob is Distribution.log_prob:
        return f"holds a {kind}, which lacks sample or log_prob. {_REMEDY}"
    if isinstance(part, dist.TransformedDistribution) and has_point_masses(part.base_dist):
        return (
            "transforms a distribution that is discrete or has a point mass, and NumPyro scores "
            "the result as if it were continuous. Use the untransformed base, and transform what "
            "sample_process returns."
        )
    if isinstance(part, dist.TransformedDistribution) and _folds(part):
        return (
            "takes an absolute value, for which NumPyro has no density. Use FoldedDistribution "
            "or HalfNormal."
        )
    if isinstance(part, dist.Delta):
        offset = part.log_density
        if isinstance(offset, jax.core.Tracer) or np.any(np.asarray(offset)):
            return "holds a Delta with a log_density, so it is not normalised. Leave that out."
    spaces = map(AtomSpace, parts(part))
    if len({space.size for space in spaces if space.is_smooth}) > 1:
        return "mixes densities on spaces of different dimension. Give them one support."
    return None


def _folds(part: Distribution) -> bool:
    is_plain = type(part).log_prob is dist.TransformedDistribution.log_prob
    return is_plain and any(isinstance(t, dist.transforms.AbsTransform) for t in part.transforms)


def _places(base: Distribution) -> list[Array]:
    return [part.v for part in every_part(base) if isinstance(part, dist.Delta)]


def _unproved(base: Distribution) -> list[Distribution]:
    """Return the parts whose density is taken from their own code, or from a transform's."""
    return [
        part
        for part in every_part(base)
        if type(part) not in TRUSTED
        and (not parts(part) or isinstance(part, dist.TransformedDistribution))
    ]


def _test(name: str, examples: Callable[[], Iterable[Distribution]]) -> None:
    try:
        with jax.ensure_compile_time_eval(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Out-of-support")
            for part in (part for base in examples() for part in _unproved(base)):
                if problem := disagreement(part):
                    raise ValueError(
                        f"The base of '{name}' holds a {type(part).__name__} that {problem}. "
                        f"{_REMEDY}"
                    )
    except jax.errors.TracerArrayConversionError:
        warnings.warn(
            f"The base of '{name}' depends on traced arguments, so it could not be checked. Run "
            f"the model once outside jit. {_REMEDY}",
            stacklevel=2,
        )

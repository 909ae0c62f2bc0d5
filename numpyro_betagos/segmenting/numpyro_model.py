"""The model that ``segment`` sampled, written in NumPyro over the public parts."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from numpyro_betagos.gibbs.series.model import THETA
from numpyro_betagos.inference.sites import sample_process
from numpyro_betagos.process.bases import NormalInverseGamma
from numpyro_betagos.process.distributions import GOS, BetaGOS
from numpyro_betagos.regression.design import Equations
from numpyro_betagos.regression.links import inverse
from numpyro_betagos.segmenting.record import SegmentRecord

_INVERSES: dict[str, Callable[[Array], Array]] = {
    "identity": jnp.asarray,
    "log": jnp.exp,
    "logit": jax.nn.sigmoid,
}
_LIKELIEST_CHANGE = 1 - 1e-6  # Single precision must leave a row some chance to stay.


def bound_model(record: SegmentRecord) -> Callable[[], None]:
    """Return the model of a segmentation, as a function without arguments."""
    return partial(_tallies if record.design.is_tally else _regression, record, record.rows)


def _regimes(record: SegmentRecord, base: dist.Distribution) -> Array:
    leaves = np.minimum(inverse("logit", record.held.log_odds), _LIKELIEST_CHANGE)
    if not record.design.structure.recurrence:
        return sample_process("regime", GOS(probs=0.0, innovation=leaves), base)
    opens = leaves * numpyro.sample("novelty", dist.Beta(*record.novelty))
    prior = BetaGOS.long_memory(len(leaves), THETA, innovation=opens, persistence=1 - leaves)
    return sample_process("regime", prior, base)


def _regression(record: SegmentRecord, rows: Equations) -> None:
    design, seen = record.design, rows.weight > 0
    count, rate = (design.noise[:, None] / design.sd) ** 2, design.shape * design.noise**2
    base = NormalInverseGamma.regression(design.loc, count, design.shape, rate)
    atom = _regimes(record, base.to_event(1))
    scale = jnp.sqrt(atom[..., -1] / np.where(seen, rows.weight, 1))
    law = dist.Normal(jnp.sum(rows.x * atom[..., :-1], -1), scale).mask(seen)
    with numpyro.handlers.scale(scale=1 / design.temper):
        numpyro.sample("y", law.to_event(2), obs=rows.y)
        numpyro.factor("rounding", -((np.sqrt(seen * rows.square) / scale) ** 2) / 2)

    line = jnp.sum(design.level_columns(record.data) * atom[..., :-1], -1)
    line += design.offset(record.data, design.terms[2])
    line = jnp.dot(line, np.linalg.inv(design.mixing), precision="highest")
    level = _INVERSES[design.structure.link](design.centre + design.unit * line)
    numpyro.deterministic("level", level)


def _tallies(record: SegmentRecord, rows: Equations) -> None:
    design, seen = record.design, rows.weight > 0
    size = np.where(seen, rows.weight, 1)
    if design.kind == "counts":
        level = _regimes(record, dist.Exponential(1 / design.loc[:, 0]).to_event(1))
        law = dist.Poisson(level * size)
    elif design.kind == "proportions":
        level = _regimes(record, dist.Beta(*design.loc.T).to_event(1))
        law = dist.Binomial(size.astype(int), level)
    else:
        level = _regimes(record, dist.Dirichlet(design.loc).to_event(1))
        law = dist.Categorical(level)
    with numpyro.handlers.scale(scale=1 / design.dispersion):
        numpyro.sample("y", law.mask(seen), obs=rows.y.astype(int))
    numpyro.deterministic("level", level.reshape(len(seen), -1))

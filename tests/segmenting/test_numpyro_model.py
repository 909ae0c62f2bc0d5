"""The densities of `Segmentation.model()`. `test_values.py` has the test of its whole posterior."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import compute_log_probs, log_density

from numpyro_betagos.gibbs.families.columns import joined
from numpyro_betagos.gibbs.series.measurements import RESTART, SeriesNoise, SeriesParts
from numpyro_betagos.segmenting.data import checked_series
from numpyro_betagos.segmenting.model_selection import Chooser
from numpyro_betagos.segmenting.numpyro_model import bound_model
from numpyro_betagos.segmenting.options import Choices
from numpyro_betagos.segmenting.preparing import prepare
from numpyro_betagos.segmenting.record import SegmentRecord
from tests.inference.running import quickly
from tests.test_docs import ROOT, examples

pytestmark = pytest.mark.slow

Y = np.array([[0, 1, 0, np.nan, 6, 8, 7, 1], [np.nan, 2, 3, 2, 0, 1, 0, 1]]).T
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 1, 2, 5, 6, 7, 9, 10], "D")
PLAIN = Choices(False, False, None, True, 3.0, True, None, None)
CASES = {
    "values": (pd.DataFrame(Y, DAYS), None, PLAIN._replace(slopes=True, own_spread=True)),
    "counts": (Y, np.arange(1.0, 9), PLAIN._replace(dispersion=2.0)),
    "proportions": (Y, np.arange(8, 16), PLAIN._replace(dispersion=1.5)),
    "categories": (Y, None, PLAIN),
}


def unsampled(kind, y, size, choices):
    """Return the observations that the chains would see, and the NumPyro model."""
    series = checked_series(y, kind, *((size, None) if kind == "counts" else (None, size)))
    observations, scales = prepare(series, choices)
    prior = Chooser(observations, choices).prior._replace(recurs=True)
    traces = {"num_clusters": np.ones(1)}
    return observations, bound_model(
        SegmentRecord(series, scales, {}, traces, None, choices._asdict(), prior)
    )


def points(kind, columns, count=20):
    """Values for every latent site of any such model. The first rows open five clusters."""
    rng = np.random.default_rng(0)
    shape = count, 8, columns
    atoms = {
        "values": rng.uniform([-2, -2, 0.3], 2, (*shape, 3)),
        "categories": rng.dirichlet(np.ones(7), shape),
    }
    values = {name: rng.uniform(0.1, 0.9, count) for name in ("rate", "novelty", "wide_share")}
    for name, ends in {"sigma": (0.3, 2), "slope_scale": (3, 9), "angle": (0, 1.4)}.items():
        values[name] = rng.uniform(*ends, (count, columns))
    return values | {
        "restarts": rng.integers(2, size=(count, 8)),
        "widenings": rng.integers(4, size=(count, 8)),
        "regime_atoms": atoms.get(kind, rng.uniform(0.1, 0.9, shape)),
        "regime_pairing": np.tile([0, -1, 2, -1, 4, -2, 1, 6], (count, 1)),
    }


@pytest.mark.parametrize("kind", CASES)
def test_the_density_is_that_of_the_chains(kind):
    data, model = unsampled(kind, *CASES[kind])

    def both(values):
        terms, trace = compute_log_probs(model, (), {}, values)
        values = {name: site["value"] for name, site in trace.items()}
        atom, noise, mode = values["regime"], None, jnp.zeros(8, int)
        own, ours = data, terms["y"] + terms.get("rounding", 0)
        if kind == "values":
            own = data._replace(structure=SeriesParts(*[True] * 4))
            names = "correlation", "sigma", "slope_scale", "wide_share"
            noise = SeriesNoise(*map(values.get, names))
            mode = jnp.where(values["restarts"], RESTART, values["widenings"])
            level, slope, variance = jnp.unstack(atom, axis=-1)
            atom = jnp.stack([0 * level, level, slope / data.span, 1 / variance], -1)
        elif kind == "proportions":
            atom = jnp.stack([atom, 1 - atom], -1)
        atom, family = joined(atom.reshape(8, 2, -1)), own.family(noise)
        summary, log_fit = own.summary(noise, mode)
        theirs = jnp.sum(log_fit + family.log_likelihood(summary, atom))
        if kind == "values":
            widths = own.log_mode_prior(noise)[0, values["widenings"]]
            return ours + terms["widenings"], theirs + widths.sum()
        base = trace["regime_atoms"]["fn"].base.log_prob(values["regime"][0])
        return ours + base, theirs + family.log_prior(atom[0])

    ours, theirs = quickly(jax.vmap(both), points(kind, 2))
    constant = np.median(ours - theirs)
    np.testing.assert_allclose(ours, theirs + constant, rtol=1e-4, atol=5e-3)


def test_the_manual_shows_this_model():
    choices = PLAIN._replace(slopes=True, own_spread=True, run_length=None)
    data, model = unsampled("values", np.nan_to_num(Y[:, 0]), None, choices)
    names = {"np": np}
    exec(examples(ROOT / "docs" / "segment.md")[-1], names)
    given = data.rows.y[:, 0], data.rough_noise[0], np.sqrt(12 * data.rounding[0])
    shown = partial(names["series"], *given)

    def both(values):
        one_column = jax.tree.map(jnp.squeeze, values)
        return log_density(model, (), {}, values)[0], log_density(shown, (), {}, one_column)[0]

    np.testing.assert_allclose(
        *quickly(jax.vmap(both), points("values", 1)), rtol=1e-5, equal_nan=False
    )

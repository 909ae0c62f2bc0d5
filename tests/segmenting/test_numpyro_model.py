"""`Segmentation.model()` is the model that was sampled."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import NUTS
from numpyro.infer.util import compute_log_probs

from numpyro_betagos import BetaGOSGibbs, Segmentation, segment
from numpyro_betagos.regression import conjugate
from tests.agreement import disagreements
from tests.inference.running import quickly, run

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::numpyro_betagos.ConvergenceWarning"),
]

Y = np.array([[0, 1, 0, np.nan, 6, 8, 7, 1], [np.nan, 2, 3, 2, 0, 1, 0, 1]]).T
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta([0, 1, 2, 5, 6, 7, 9, 10], "D")
FLAT = {"slopes": False, "dispersion": 2}
CASES = {
    "lines": (pd.DataFrame(Y, DAYS), {"slopes": True, "own_spread": True, "correlation": 0.5}),
    "lags": (Y + 1, {"lags": 1, "log": True, "period": 4}),
    "counts": (Y, {"exposure": np.arange(1.0, 9), **FLAT}),
    "proportions": (Y, {"trials": np.arange(8, 16), **FLAT}),
    "categories": (Y, {"kind": "categories"}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_density_is_that_of_the_conjugate_family(name):
    y, options = CASES[name]
    result = segment(y, recurrence=False, num_samples=2, progress_bar=False, **options)
    design, model, rng = result._record.design, result.model(), np.random.default_rng(0)
    parts = conjugate.family(design), conjugate.summarise(design, result._record.rows)[0]
    family, rows = jax.tree.map(jnp.asarray, parts)
    atoms = {
        "counts": rng.uniform(0.1, 0.9, (20, 8, 2)),
        "categories": rng.dirichlet(np.ones(7), (20, 8, 2)),
    }
    atoms["proportions"] = atoms["counts"]

    def both(atoms):
        values = {"regime_atoms": atoms, "regime_pairing": jnp.array([0, -1, 1, -1, 3, 4, -1, 6])}
        terms, trace = compute_log_probs(model, (), {}, values)
        atom = trace["regime"]["value"]
        ours = terms["y"] + terms.get("rounding", 0)
        ours += trace["regime_atoms"]["fn"].base.log_prob(atom[0])
        atom = (jnp.stack([atom, 1 - atom], -1) if name == "proportions" else atom).reshape(8, -1)
        theirs = family.log_likelihood(rows, atom).sum() + family.log_prior(atom[0])
        return ours, theirs, atom, trace["level"]["value"]

    given = atoms.get(name, rng.uniform([-1, -1, 0.3], 1, (20, 8, 2, 3)))
    ours, theirs, atom, level = map(np.asarray, quickly(jax.vmap(both), given))
    np.testing.assert_allclose(ours, theirs + np.median(ours - theirs), rtol=1e-4, atol=5e-3)
    expected = conjugate.level(design, atom, result._record.data)
    np.testing.assert_allclose(level, expected, rtol=1e-3, atol=1e-4)


def test_the_kernel_samples_the_same_posterior_from_a_saved_result(tmp_path):
    parts = {"slopes": True, "own_spread": True, "correlation": 0.3, "run_length": 3}
    lengths = {"num_samples": 1500, "num_chains": 2, "progress_bar": False}
    segment(Y[:, 0], recurrence=True, **parts, **lengths).save(tmp_path / "y.npz")
    result = Segmentation.load(tmp_path / "y.npz")
    kernel, record = BetaGOSGibbs(NUTS(result.model(), max_tree_depth=4)), result._record
    draws = run(kernel, num_warmup=150, num_samples=3000)
    assert kernel.paths == {"regime": "collapsed"}
    pairs = {
        "changes": (np.diff(draws["regime_cluster"]) != 0, np.diff(record.cluster) != 0),
        "regimes": (draws["regime_num_clusters"], record.draws("num_clusters")),
        "level": (draws["level"], record.level),
        "novelty": (draws["novelty"], record.draws("novelty")),
    }
    assert disagreements(pairs) == {}

"""Posterior draws of the model that was chosen, in the data's units."""

from functools import partial

import numpy as np
from scipy import sparse, special

from numpyro_betagos.fitting.recording import Arrays, Sampling
from numpyro_betagos.regression import links
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.groups import RunningSums, atoms_given, piece_sums
from numpyro_betagos.regression.least_squares import coefficients
from numpyro_betagos.regression.seasons import waves
from numpyro_betagos.segmenting import constants
from numpyro_betagos.segmenting.candidates import LONG, Candidate
from numpyro_betagos.segmenting.chain import sample_clusters
from numpyro_betagos.segmenting.cycles import autocorrelation
from numpyro_betagos.segmenting.passes import QUICK_SLOTS, filtered
from numpyro_betagos.segmenting.preparing import restructured
from numpyro_betagos.segmenting.reweighting import reweighted

_SLOTS = 256  # for the draws of a series that is not long
_INSTANT = 1e-4  # usual steps, over which a curve's slope is taken
_MOST_REWEIGHTED = 40  # runs
_BLOCK = 2**22  # sums of runs that are held at once


def drawn_clusters(
    chosen: Candidate, prior: np.ndarray, sampling: Sampling, progress_bar: bool
) -> tuple[Arrays, bool]:
    """Return draws of the ``cluster`` and the ``novelty``, and whether they are independent.

    The chains run only where regimes recur, and the exact pass's draws cannot be reweighted.
    """
    rng = np.random.default_rng(sampling.seed)
    count = sampling.num_chains * (sampling.num_samples // sampling.thinning)
    slots = _SLOTS if len(chosen.trust) <= LONG else QUICK_SLOTS
    passed = partial(filtered, chosen.design, chosen.rows, chosen.log_odds, slots)
    if not chosen.design.structure.recurrence:
        cluster = np.cumsum(passed().draw(rng, count), 1, dtype=np.int32) - 1
        return {"cluster": cluster, "novelty": np.ones(count)}, True
    is_worth_trying = len(chosen.starts) <= _MOST_REWEIGHTED
    if is_worth_trying and (draws := reweighted(rng, chosen, passed(), prior, count)):
        return draws, True
    return sample_clusters(chosen, prior, sampling, progress_bar), False


def usual_rate(chosen: Candidate) -> float:
    """Return a row's chance to leave its run, apart from the rows at which the data jump."""
    inner = chosen.log_odds[chosen.data.age > 0]
    if chosen.design.structure.cycle or not inner.size:
        return max(len(chosen.starts) - 1, 1) / (2 * len(chosen.log_odds) + 1)
    return float(special.expit(np.median(inner[np.isfinite(inner)])))


def drawn_atoms(
    rng: np.random.Generator, design: Design, rows: Equations, cluster: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the atoms of ``(draws, n)`` clusters, and return them with each draw's first place."""
    is_start = np.ones(cluster.shape, bool)
    is_start[:, 1:] = cluster[:, 1:] != cluster[:, :-1]
    running = RunningSums.of(design, rows, is_start)
    totals, shape = running.totals.reshape(len(running.places), -1), running.totals.shape[1:]
    first, atoms = np.append(0, np.cumsum(cluster.max(1) + 1)), []
    blocks = min(is_start.sum() * totals.shape[1] // _BLOCK + 1, len(cluster))
    for draws in np.array_split(np.arange(len(cluster)), blocks):
        draw, start, end = running.runs(is_start[draws])
        group = first[draws[draw]] - first[draws[0]] + cluster[draws[draw], running.places[start]]
        signs = np.repeat([1.0, -1.0], len(group)), (np.tile(group, 2), np.append(end, start))
        sums = sparse.coo_array(signs, (group.max() + 1, len(totals))) @ totals
        atoms.append(atoms_given(rng, design, sums.astype(float).reshape(-1, *shape)))
    return np.concatenate(atoms), first[:-1]


def fresh_atoms(
    rng: np.random.Generator, design: Design, rows: Equations, count: int
) -> np.ndarray:
    """Draw atoms from the base."""
    nothing = 0 * piece_sums(design, rows.at(slice(1)), np.zeros(1, int))
    return atoms_given(rng, design, nothing.repeat(count, 0))


def described(rng: np.random.Generator, chosen: Candidate, cluster: np.ndarray) -> Arrays:
    """Return each row's ``level`` in each draw, and whatever else its regime has of its own."""
    design = _without_lags(chosen) if chosen.design.structure.lags else chosen.design
    data, parts = chosen.data, design.structure
    atoms, first = drawn_atoms(rng, design, chosen._replace(design=design).rows, cluster)
    place = first[:, None] + cluster
    if design.is_tally:
        levels = atoms.reshape(len(atoms), -1) if design.kind == "categories" else atoms[..., 0]
        return {"level": levels[place]}

    own = design.unmixed(np.moveaxis(atoms[..., :-1], -1, 0))
    shape = design.unmixed(design.offset(data, design.terms[2]))
    level = own[0][place]
    level += design.centre + shape
    if parts.slopes:
        slope = own[1][place]
        level += slope * design.regressors(data)[:, :1]
    draws = {"level": links.inverse(parts.link, level)}
    factor = links.slope_at(parts.link, draws["level"])
    if parts.slopes:
        later = design.offset(data._replace(time=data.time + _INSTANT), design.terms[2])
        bend = (design.unmixed(later) - shape) / _INSTANT
        draws["slope"] = (slope / design.extent[0] + bend) * factor
    if parts.own_spread or (design.kind == "values" and parts.link == "log"):
        draws["spread"] = spread_of(design, atoms[..., -1])[place] * factor
    for k in range(data.covariates.shape[1] * parts.own_coefficients):
        draws[f"coefficient_{k}"] = (own[1 + parts.slopes + k] / design.extent[1 + k])[place]
    return draws


def season_of(chosen: Candidate) -> np.ndarray:
    """Return what the seasons add to each level, on the scale of the link."""
    design, data, starts = chosen[:3]
    if not design.structure.own_seasons:
        season = design.unmixed(design.offset(data, design.terms[0]))
        return season + design.is_tally * design.centre
    shape = waves(design.structure.seasons, data.time)
    own = coefficients(design, chosen.rows, starts)[..., -shape.shape[1] :]
    return design.unmixed(np.einsum("nk,nck->nc", shape, own))


def spread_of(design: Design, variance: np.ndarray) -> np.ndarray:
    """Return the sd of the noise on the scale of the link, given the variance of its shocks."""
    stationary = variance / (1 - design.correlation**2)
    return design.unit * np.sqrt(stationary @ np.linalg.inv(design.mixing) ** 2)


def _without_lags(chosen: Candidate) -> Design:
    """A regime with lags may wander or grow, and so have no mean. It is described by its
    least-squares line, whose rows count for as much as their autocorrelation leaves them."""
    data, parts = chosen.data, chosen.design.structure._replace(lags=(), own_spread=True)
    design = restructured(chosen.design, parts, data)
    design = constants.with_base(design, data, design.rows(data))
    errors = constants.about_lines(design, data, chosen.starts)
    width = max(len(errors) // len(chosen.starts) // 4, 1)
    window = np.linspace(2, 0, width + 1)[1:]
    temper = np.clip(1 + np.max(window @ autocorrelation(errors, width)[1:]), 1, width)
    noise = np.sqrt(np.nanmean(errors**2, 0)) + constants.FINEST
    return design._replace(noise=noise, temper=float(temper))

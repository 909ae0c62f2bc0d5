"""Posterior draws of the model that was chosen, in the data's units."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from numpyro_betagos.fitting.recording import Arrays, Sampling
from numpyro_betagos.process.labels import INNOVATION, PERSISTENCE
from numpyro_betagos.regression import links
from numpyro_betagos.regression.conjugate import tallied
from numpyro_betagos.regression.design import Design, Equations
from numpyro_betagos.regression.least_squares import belief, run_sums
from numpyro_betagos.segmenting import constants
from numpyro_betagos.segmenting.candidates import LONG, Candidate
from numpyro_betagos.segmenting.chain import sample_labels
from numpyro_betagos.segmenting.cycles import autocorrelation
from numpyro_betagos.segmenting.passes import QUICK_SLOTS, filtered
from numpyro_betagos.segmenting.preparing import restructured

_SLOTS = 256  # for the draws of a series that is not long
_INSTANT = 1e-4  # usual steps, over which a curve's slope is taken
_BLOCK = 2**22  # sums of runs that are held at once


def drawn_labels(
    chosen: Candidate, novelty: np.ndarray, sampling: Sampling, progress: Callable[[float], object]
) -> Arrays:
    """Return the ``cluster``, ``pairing``, ``novelty`` and ``rate`` of every draw that is kept."""
    count = sampling.num_chains * (sampling.num_samples // sampling.thinning)
    inner = chosen.log_odds[chosen.data.age > 0]
    usual = np.minimum(inner, np.quantile(inner, 0.99, method="higher")) if inner.size else -1.0
    rate = {"rate": np.full(count, np.mean(links.inverse("logit", np.asarray(usual))))}
    if chosen.design.structure.recurrence:
        return sample_labels(chosen, novelty, sampling, progress) | rate
    slots = _SLOTS if len(chosen.trust) <= LONG else QUICK_SLOTS
    found = filtered(chosen.design, chosen.rows, chosen.log_odds, slots)
    is_start = found.draw(np.random.default_rng([sampling.seed, 0]), count)
    pairing = np.where(is_start, np.int32(INNOVATION), np.int32(PERSISTENCE))
    pairing[:, 0] = 0
    cluster = np.cumsum(is_start, 1, dtype=np.int32) - 1
    return {"cluster": cluster, "pairing": pairing, "novelty": np.ones(count)} | rate


def drawn_atoms(
    rng: np.random.Generator, design: Design, rows: Equations, cluster: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the atoms of ``(draws, n)`` clusters, and return them with each draw's first place."""
    is_start = np.ones(cluster.shape, bool)
    is_start[:, 1:] = cluster[:, 1:] != cluster[:, :-1]
    cuts = np.flatnonzero(is_start.any(0))
    pieces = _piece_sums(design, rows, cuts)
    # The difference of two running sums needs more digits than the sums themselves.
    running = np.cumsum(pieces.reshape(len(cuts), -1), 0, np.longdouble)
    running = np.concatenate([0 * running[:1], running])
    first, atoms = np.append(0, np.cumsum(cluster.max(1) + 1)), []
    blocks = min(is_start.sum() * running.shape[1] // _BLOCK + 1, len(cluster))
    for draws in np.array_split(np.arange(len(cluster)), blocks):
        draw, start = np.nonzero(is_start[draws][:, cuts])
        end = np.where(np.diff(draw, append=-1) == 0, np.roll(start, -1), len(cuts))
        group = first[draws[draw]] - first[draws[0]] + cluster[draws[draw], cuts[start]]
        signs = np.repeat([1.0, -1.0], len(group)), (np.tile(group, 2), np.append(end, start))
        sums = sparse.coo_array(signs, (group.max() + 1, len(running))) @ running
        atoms.append(atoms_given(rng, design, sums.astype(float).reshape(-1, *pieces.shape[1:])))
    return np.concatenate(atoms), first[:-1]


def atoms_given(rng: np.random.Generator, design: Design, sums: np.ndarray) -> np.ndarray:
    """Draw an atom for each group's sums. They have an axis of columns."""
    if not design.is_tally:
        return belief(design, sums).draw(rng, np.arange(len(sums)))
    count, exposure = np.moveaxis(np.maximum(sums, 0), 1, 0)
    if design.kind == "counts":
        return rng.gamma(1 + count) / (1 / design.loc + exposure)
    masses = rng.gamma(design.loc + count) + 1e-300
    return masses / masses.sum(-1, keepdims=True)


def fresh_atoms(
    rng: np.random.Generator, design: Design, rows: Equations, count: int
) -> np.ndarray:
    """Draw atoms from the base."""
    nothing = 0 * _piece_sums(design, rows.at(slice(1)), np.zeros(1, int))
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
        draws["slope"] = (
            slope / design.extent[0] + (design.unmixed(later) - shape) / _INSTANT
        ) * factor
    if parts.own_spread or (design.kind == "values" and parts.link == "log"):
        draws["spread"] = spread_of(design, atoms[..., -1])[place] * factor
    for k, values in enumerate(own[1 + parts.slopes :]):
        draws[f"coefficient_{k}"] = (values / design.extent[1 + k])[place]
    return draws


def spread_of(design: Design, variance: np.ndarray) -> np.ndarray:
    """Return the sd of the noise on the scale of the link, given the variance of its shocks."""
    stationary = variance / (1 - design.correlation**2)
    return design.unit * np.sqrt(stationary @ np.linalg.inv(design.mixing) ** 2)


def _piece_sums(design: Design, rows: Equations, cuts: np.ndarray) -> np.ndarray:
    if design.is_tally:
        return np.add.reduceat(np.stack(tallied(design, rows), 1), cuts)
    return run_sums(design, rows, cuts)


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

"""The file of a saved monitor."""

import os
from collections.abc import Callable, Mapping
from typing import TypeVar

import jax.numpy as jnp
import pandas as pd

from numpyro_betagos.filtering.particles import Particles
from numpyro_betagos.gibbs.families.interface import Summary
from numpyro_betagos.posterior.intake import Intake
from numpyro_betagos.posterior.monitoring.changes import Stay
from numpyro_betagos.posterior.monitoring.clock import Clock
from numpyro_betagos.posterior.monitoring.design_coder import DesignCoder
from numpyro_betagos.posterior.monitoring.laws import CountLaw, Law, ShareLaw, ShockLaw
from numpyro_betagos.posterior.monitoring.robust import RobustSensor
from numpyro_betagos.posterior.monitoring.state import MonitorState, Watch
from numpyro_betagos.posterior.monitoring.tracking import Outlook, Sensor, Tracked
from numpyro_betagos.posterior.monitoring.window import Coder, PlainCoder, Window
from numpyro_betagos.posterior.saving.archive import Format, read_archive, write_archive
from numpyro_betagos.regression.saving import decode_design, encode_design

FORMAT = Format("Monitor", 1)
_SETTINGS = "regimes", "source", "recent", "seed"
Part = TypeVar("Part")
_LAWS: dict[str, type[Law]] = {"shocks": ShockLaw, "counts": CountLaw, "shares": ShareLaw}


def write_monitor(
    watch: Watch, state: MonitorState, path: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write atomically."""
    (particles, stay, is_spike), coder, sensor = state.track, watch.coder, watch.sensor
    header: dict[str, object] = {
        "intake": watch.intake._asdict(),
        "settings": {name: getattr(watch, name) for name in _SETTINGS},
        "clock": state.clock._asdict(),
        "progress": {"filled": state.filled, "spikes": state.spikes},
    }
    groups: dict[str, Mapping[str, object]] = {
        "outlook": watch.outlook._asdict(),
        "particles": particles._asdict() | {"known": None, "is_spike": is_spike},
        "known": particles.known._asdict(),
        "stay": stay._asdict(),
        "window": state.window._asdict(),
    }
    if isinstance(sensor, RobustSensor):
        header["law"] = next(name for name, kind in _LAWS.items() if isinstance(sensor.law, kind))
        groups["law"], groups["sensor"] = sensor.law._asdict(), sensor._asdict() | {"law": None}
    if isinstance(coder, DesignCoder):
        header["design"], groups["design"] = encode_design(coder.design)
    elif isinstance(coder, PlainCoder):
        groups["coder"] = coder._asdict()
    write_archive(path, FORMAT, header, groups, pd.RangeIndex(state.position), overwrite)


def read_monitor(path: str | os.PathLike[str], like: Watch | None) -> tuple[Watch, MonitorState]:
    """Read what :func:`write_monitor` wrote."""
    with read_archive(path, FORMAT) as (header, groups, _):

        def read(kind: Callable[..., Part], group: str, **absent: object) -> Part:
            return kind(**absent | groups[group])

        if like is not None and like.source != header["settings"]["source"]:
            raise ValueError(f"{path} follows another fit. Name another file.")
        coder: Coder
        sensor: Sensor
        if "law" in header:
            law = read(_LAWS[header["law"]], "law")
            sensor = read(RobustSensor, "sensor", law=law)
            design = "design" in header and decode_design(header["design"], groups["design"])
            coder = DesignCoder(design) if design else read(PlainCoder, "coder")
        elif like is not None:
            coder, sensor = like.coder, like.sensor
        else:
            raise ValueError(
                f"{path} follows a model of your own, whose code it does not hold. Read it with "
                "Monitor.load(path, like=posterior.monitor())."
            )
        outlook = read(Outlook, "outlook", beta=None)
        watch = Watch(Intake(**header["intake"]), coder, sensor, outlook, **header["settings"])
        is_spike = jnp.asarray(groups["particles"].pop("is_spike"))
        particles = read(Particles, "particles", known=read(Summary, "known"))
        track = Tracked(particles, read(Stay, "stay"), is_spike)
        clock = Clock(**header["clock"])
        return watch, MonitorState(track, clock, read(Window, "window"), **header["progress"])

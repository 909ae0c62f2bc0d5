"""The series on a background of its regimes, over their probabilities."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from numpyro_betagos.files import plot_text
from numpyro_betagos.posterior.plots import drawing
from numpyro_betagos.posterior.summaries.draws import Summaries
from numpyro_betagos.posterior.summaries.partition import Loss
from numpyro_betagos.posterior.summaries.regimes import group_shares

_UNMATCHED_COLOUR = "0.6"


def plot_regimes(posterior: Summaries, prob: float, loss: Loss) -> Figure:
    """Shade each observation by its regime in the point partition."""
    matching, data = posterior._matching(loss), posterior._shown_data()
    used, shade = np.unique(matching.numbers % drawing.NUM_COLOURS, return_inverse=True)
    shares, shaded = group_shares(matching, shade), shade[posterior._partition(loss)]
    colours = list(drawing.cluster_colours(used))
    shown = list(data.items())[: drawing.MAX_PANELS]

    figure, (*panels, last) = drawing.panels([3.2 if len(shown) == 1 else 2.2] * len(shown) + [1.1])
    x = drawing.place(last.xaxis, posterior.index)
    for axes, (name, values) in zip(panels, shown, strict=True):
        for number, colour in enumerate(colours):
            style = {"color": colour, "alpha": 0.3, "transform": axes.get_xaxis_transform()}
            drawing.band(axes, x, np.zeros(len(x)), shaded == number, zorder=0, **style)
        drawing.points(axes, x, values, colour=drawing.INK)
        axes.set_ylabel(plot_text(name))
        axes.margins(x=0)
    drawing.stack(last, x, shares, [*colours, _UNMATCHED_COLOUR])
    last.set(ylabel="P(regime)", ylim=(0, 1))
    last.margins(x=0)

    names = [_named(np.unique(matching.numbers[shade == k])) for k in range(len(used))]
    keys = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
    keys.append(Patch(color=_UNMATCHED_COLOUR, label="unmatched"))
    figure.legend(handles=keys, **drawing.LEGEND | {"ncols": 5})
    return figure


def _named(numbers: np.ndarray) -> str:
    """Colours repeat, so one may stand for several regimes."""
    return f"regime {', '.join(map(str, numbers[:2]))}" + ", …" * (len(numbers) > 2)

"""Write many figures as PNG files: one is compressed while the next is drawn."""

import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from numpyro_betagos.files import atomic_path

_DPI = 110


def new_figure() -> Figure:
    """Return a figure that keeps its renderer, and so the sizes of the texts that it has drawn."""
    return FigureCanvasAgg(Figure(dpi=_DPI)).figure


class Images:
    """A context in which to write. The last file is whole, or has raised its error, at its end."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        self._wait()

    def write(self, draw: Callable[[], Figure], path: Path, *, overwrite: bool) -> None:
        with warnings.catch_warnings():
            # A name in a script that the font lacks shows as boxes; the tables have it right.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
            canvas = draw().canvas
            canvas.draw()
        assert isinstance(canvas, FigureCanvasAgg)
        self._wait()
        self._pending = self._thread.submit(_save, np.array(canvas.buffer_rgba()), path, overwrite)

    def _wait(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            pending.result()


def _save(pixels: np.ndarray, path: Path, overwrite: bool) -> None:
    with atomic_path(path, overwrite=overwrite) as temporary:
        imsave(temporary, pixels, origin="upper", dpi=_DPI, pil_kwargs={"compress_level": 2})

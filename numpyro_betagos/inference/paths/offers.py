"""Where samplers that were pickled by an earlier release look for ``Anchors``."""

from numpyro_betagos.inference.paths.new_atoms import Anchors as Anchors

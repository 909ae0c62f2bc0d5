"""One of the models that `python -m benchmarks.calibration` runs by the dozen."""

import pytest

from benchmarks.calibration import geweke
from benchmarks.calibration.models import Recipe
from numpyro_betagos.inference.paths import table
from tests.inference.running import QUICK


def outcome(monkeypatch, pays):
    """New atoms are offered far out in the base, where it matters whether they pay for that."""

    def offer_far(key, space, anchors, *rest, offer=table.offer_atoms):
        atoms, log_open = offer(key, space, anchors._replace(centres=anchors.centres + 3), *rest)
        return atoms, log_open if pays else 0 * log_open

    monkeypatch.setattr(table, "offer_atoms", offer_far)
    recipe = Recipe("real", "student", "student", "fixed")
    return geweke.run(recipe, 4_000, 6, compiler_options=QUICK)


@pytest.mark.slow
def test_the_kernel_keeps_the_joint_law(monkeypatch):
    found = outcome(monkeypatch, pays=True)
    assert found.passes, (found.worst, found.moved)


@pytest.mark.slow
def test_it_notices_offered_atoms_that_are_not_paid_for(monkeypatch):
    assert abs(outcome(monkeypatch, pays=False).worst[1]) > geweke.LIMIT

import pytest

from numpyro_betagos import BetaGOS


@pytest.fixture(scope="session")
def lasting(make_fit):
    """Build a fit of levels 0, 2, 0 with noise 0.25, whose regimes last."""

    def make(**overrides):
        prior = BetaGOS.long_memory(90, innovation=0.005, persistence=0.98)
        return make_fit(90, **{"prior": prior} | overrides)

    return make

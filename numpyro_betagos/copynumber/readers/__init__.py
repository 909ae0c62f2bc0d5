"""Read copy-number profiles and regions from the formats that genomic tools write."""

from numpyro_betagos.copynumber.readers.profiles import read_profiles
from numpyro_betagos.copynumber.readers.regions import read_regions

__all__ = ["read_profiles", "read_regions"]

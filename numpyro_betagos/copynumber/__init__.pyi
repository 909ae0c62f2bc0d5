from .api import call as call
from .readers import read_profiles as read_profiles
from .readers import read_regions as read_regions
from .result import Calls as Calls

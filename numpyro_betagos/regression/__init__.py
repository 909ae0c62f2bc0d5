"""The likelihood of ``segment``: a regression in each regime, with everything else held fixed."""

"""How heavy the tails of the noise are, and lone probes that lie beyond any tail."""

import numpy as np
import scipy

USUAL_DF = 5.0
_DFS = np.array([USUAL_DF, 7.0, 10.0, 20.0])  # Heavier tails would hide short events.
_OF_A_DIFFERENCE = 1.4  # The difference of two t variates is nearly t, with this many times the df.
_MOST_DIFFERENCES = 20_000
# Many probes can tell that the tails are too heavy, and would make up for it with waves of no
# length, towards which the chains drift for hundreds of iterations.
_MANY, _FINE_DFS = 100_000, np.geomspace(USUAL_DF, 1000, 16)


def choose_df(differences: np.ndarray) -> float:
    """Return the degrees of freedom that suit the absolute differences between neighbours."""
    options, most = (
        (_FINE_DFS, 2 * _MANY) if len(differences) > _MANY else (_DFS, _MOST_DIFFERENCES)
    )
    differences = differences[:: max(len(differences) // most, 1)]
    if not differences.size or np.median(differences) == 0:
        return USUAL_DF
    df = _OF_A_DIFFERENCE * options
    spread = np.sqrt(df) * np.median(differences) / scipy.special.stdtrit(df, 0.75)
    fit = -(df + 1) / 2 * np.log1p((differences[:, None] / spread) ** 2).sum(0)
    fit -= len(differences) * (np.log(spread) + scipy.special.betaln(df / 2, 0.5))
    return float(options[np.argmax(fit - np.log(options / USUAL_DF) ** 2)])


def limit_spikes(log2: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Bring a probe that lies beyond both its neighbours to within ``reach`` of the nearer one.

    A probe can be hundreds of standard deviations out, where even a Student-t would rather give it
    a level of its own. Two such probes side by side are left as they are.
    """
    if len(log2) < 3:
        return log2
    left, right = np.append(log2[2], log2[:-1]), np.append(log2[1:], log2[-3])
    return np.clip(log2, np.minimum(left, right) - reach, np.maximum(left, right) + reach)

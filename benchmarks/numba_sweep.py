"""The linear-time sweep in Numba, as a yardstick for what one core can do."""

import numba
import numpy as np


@numba.njit(fastmath={"contract", "arcp", "nsz"}, error_model="numpy")
def sweep(rng, labels, alpha, beta, value, precision, cap):
    """Draw the weights, and then every label, for standard Normal atoms and no innovation."""
    n = len(labels)
    stops, log_pass, log_stop = np.zeros(n), np.empty(n), np.empty(n)
    known, total, walks, later_roots = precision.copy(), precision * value, 0.0, 0
    for i in range(n - 1, -1, -1):
        walks -= stops[i]
        passing = rng.standard_gamma(alpha[i] + walks)
        stopping = rng.standard_gamma(beta[i] + stops[i])
        log_pass[i] = np.log(passing / (passing + stopping))
        log_stop[i] = np.log(stopping / (passing + stopping))
        walks += 1
        if labels[i] == i:
            later_roots += 1
        else:
            stops[labels[i]] += 1
            known[labels[i]] += known[i]
            total[labels[i]] += total[i]

    cluster, running_mass = np.empty(n, np.int32), np.empty(n)
    cluster_known, cluster_total = np.ones(cap + 1), np.zeros(cap + 1)
    log_mass, score, factor = np.full(cap + 1, -np.inf), np.empty(cap + 1), np.empty(cap + 1)
    starts, opened, log_walk = np.zeros(cap + 1, np.int32), 0, 0.0
    for i in range(n):
        if labels[i] == i:
            later_roots -= 1
        else:
            cluster_known[cluster[labels[i]]] -= known[i]
            cluster_total[cluster[labels[i]]] -= total[i]
        # Masses are kept divided by the chance of passing everything, so they never decay.
        options, top, mean = opened + (opened + later_roots < cap), -np.inf, total[i] / known[i]
        for k in range(options):
            share = cluster_known[k] / (cluster_known[k] + known[i])
            gap = mean - cluster_total[k] / cluster_known[k]
            score[k] = (log_mass[k] if k < opened else 0.0) - 0.5 * share * known[i] * gap * gap
            factor[k], top = np.sqrt(share), max(top, score[k])
        weight = 0.0
        for k in range(options):
            weight += factor[k] * np.exp(score[k] - top)
            score[k] = weight
        goal, k = rng.random() * weight, 0
        while score[k] < goal:
            k += 1
        opened, cluster[i] = max(opened, k + 1), k
        cluster_known[k] += known[i]
        cluster_total[k] += total[i]
        starts[k + 1] += 1
        log_walk += log_pass[i]
        running_mass[i] = log_mass[k] = np.logaddexp(log_mass[k], log_stop[i] - log_walk)

    starts = np.cumsum(starts)
    ends, members, masses = starts.copy(), np.empty(n, np.int32), np.empty(n)
    for i in range(n):
        first, end = starts[cluster[i]], ends[cluster[i]]
        labels[i] = i
        if end > first:
            goal = masses[end - 1] - rng.standard_exponential()
            labels[i] = members[first + np.searchsorted(masses[first:end], goal)]
        members[end], masses[end] = i, running_mass[i]
        ends[cluster[i]] += 1
    return labels

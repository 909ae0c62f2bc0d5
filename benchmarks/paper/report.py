"""Scores, and Markdown tables that set them beside the paper's."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.paper.design import DIRICHLET, MEASURES, PERSISTENT, TRUE_CLUSTERS, TUNED_HMM


def match(partition, truth):
    """The true cluster matched to each observation's cluster, or -1, under the best matching.

    The matching is one to one, so splitting a true cluster costs as much as merging two.
    """
    overlap = np.zeros((partition.max() + 1, truth.max() + 1))
    np.add.at(overlap, (partition, truth), 1)
    ours, theirs = linear_sum_assignment(overlap, maximize=True)
    matched = np.full(len(overlap), -1)
    matched[ours] = theirs
    return matched[partition]


def accuracy(partition, truth):
    """The share of observations in the cluster matched to their true one."""
    return np.mean(match(partition, truth) == truth)


def scored(cell, simulated, fits):
    """Add to a cell's fits how each point partition compares with the truth."""
    truth = simulated.state[:, : cell.num_fitted]
    return fits | {
        "accuracy": np.array(list(map(accuracy, fits["partition"], truth))),
        "point_clusters": np.array([len(set(row)) for row in fits["partition"]]),
        "true_clusters": np.array([len(set(row)) for row in truth]),
    }


def tables(results):
    """Format `(cell, scores)` pairs as the paper's tables, then check them against its claims."""
    lines = []
    for number in sorted({cell.table for cell, _ in results}):
        rows = [(cell, scores) for cell, scores in results if cell.table == number]
        measures = list(rows[0][0].paper)
        header = [name for measure in measures for name in (MEASURES[measure], "paper")]
        header.append("Clusters in point partition")
        body = [
            [cell.scenario, cell.method]
            + [text for key in measures for text in _beside(scores[key], cell.paper.get(key), key)]
            + [_estimate(scores["point_clusters"], ".2f")]
            for cell, scores in rows
        ]
        lines += [f"### Table {number}", "", *_markdown(["Data", "Fitted", *header], body), ""]
    return "\n".join([*lines, "### Checks", "", *_checks(results)]) + "\n"


def _checks(results):
    truths = {cell.source: scores["true_clusters"] for cell, scores in results}
    for source in TRUE_CLUSTERS:
        if source in truths:
            ours, paper = _beside(truths[source], TRUE_CLUSTERS[source], "clusters")
            yield f"- True clusters in the {source} data: {ours}; the paper has {paper}."
    sampled = [(cell, scores) for cell, scores in results if not cell.is_hmm]
    hmm = {cell.scenario: scores for cell, scores in results if cell.method == "HMM 4"}
    rows = []
    for cell, scores in sampled:
        if cell.method == DIRICHLET or not cell.paper:
            continue
        lead = scores["accuracy"] - cell.paper["accuracy"][0]
        reached = "yes" if lead.mean() + 2 * _standard_error(lead) >= 0 else "**no**"
        peer = hmm.get(cell.scenario)
        over_hmm = _estimate(scores["accuracy"] - peer["accuracy"], "+.3f") if peer else ""
        rows.append([cell.scenario, cell.method, _estimate(lead, "+.3f"), reached, over_hmm])
    header = ["Data", "Fitted", "Accuracy less the paper's", "Within 2 SE or above", "Less HMM 4"]
    yield from ["", *_markdown(header, rows), ""]
    tuned = {cell.scenario: scores for cell, scores in results if cell.method == TUNED_HMM}
    for cell, scores in sampled:
        if cell.method == PERSISTENT:
            lead = _estimate(scores["accuracy"] - tuned[cell.scenario]["accuracy"], "+.3f")
            yield f"- {cell.scenario}: persistence less the tuned HMM is {lead}."


def _beside(values, reported, measure):
    style = ".3f" if measure in ("accuracy", "tau") else ".2f"
    return _estimate(values, style), "{:.2f} ± {:.2f}".format(*reported) if reported else ""


def _estimate(values, style):
    return f"{values.mean():{style}} ({_standard_error(values):{style.lstrip('+')}})"


def _standard_error(values):
    return values.std(ddof=1) / np.sqrt(len(values))


def _markdown(header, rows):
    return [f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]]

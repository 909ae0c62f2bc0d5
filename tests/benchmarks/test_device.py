"""`python -m benchmarks.device` fails when it should. `.ci/run` runs its small version."""

import numpy as np
import pytest

from benchmarks.device import __main__ as command
from benchmarks.device import paths


def test_a_failed_check_or_an_error_fails_the_command_after_the_other_parts(monkeypatch, capsys):
    parts = {
        "wrong": lambda _: [("first", False, "off")],
        "broken": lambda _: 1 / 0,
        "right": lambda _: [("last", True, "near")],
    }
    monkeypatch.setattr(command, "PARTS", parts)
    with pytest.raises(SystemExit, match=r"^Failed: first; broken$"):
        command.main([])
    assert "ok     last: near" in capsys.readouterr().out
    command.main(["--only", "right"])


def test_exact_draws_pass_and_those_of_a_slightly_different_prior_do_not():
    def draws(law, means):
        rng, size = np.random.default_rng(0), (40, 64)
        noisy = rng.normal(means, 0.5, (*size, len(means)))
        cluster = rng.choice(list(law), size, p=list(law.values()))
        return {"mu_cluster": cluster, "tau": noisy[..., 0], "mu": noisy[..., 1:]}

    right, other = (paths.exact(paths.Case("table", persistence=p)) for p in (0.3, 0.4))
    assert paths.largest_error(draws(*right), *right) < paths.LIMIT
    assert paths.largest_error(draws(*other), *right) > paths.LIMIT

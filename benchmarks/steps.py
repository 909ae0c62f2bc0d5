"""How many array operations a program runs one after another, when compiled for a GPU.

The program does run, here, so every loop takes as many turns as it really needs. An operation is
one step whatever its size, and reshaping is free. The count bounds a speed, but it is no timing.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core

FREE = {"broadcast_in_dim", "convert_element_type", "reshape", "squeeze"}


def counted(function):
    """Return a function of the same arguments, which gives the result and the number of steps."""

    def counting(*arguments):
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results, steps = evaluate(program, jax.tree.leaves(arguments), jnp.float32(0))
        return jax.tree.structure(shapes).unflatten(results), steps

    return counting


def evaluate(program, inputs, steps):
    """Return the program's results, and ``steps`` raised by those that it takes."""
    if isinstance(program, core.ClosedJaxpr):
        program, inputs = program.jaxpr, [*program.consts, *inputs]
    known, own = dict(zip(program.constvars + program.invars, inputs, strict=True)), 0

    def values(variables):
        return [v.val if isinstance(v, core.Literal) else known[v] for v in variables]

    for line in program.eqns:
        name, operands = line.primitive.name, values(line.invars)
        inner = [line.params[key] for key in ("call", "call_jaxpr", "jaxpr") if key in line.params]
        if name in RULES:
            results, steps = RULES[name](operands, steps, line)
        elif inner and line.primitive.multiple_results and name != "reduce":
            results, steps = evaluate(inner[0], operands, steps)
        else:
            results, own = line.primitive.bind(*operands, **line.params), own + (name not in FREE)
            results = results if line.primitive.multiple_results else [results]
        known |= zip(line.outvars, results, strict=True)
    return values(program.outvars), steps + own


def on_cuda(_, steps, line):
    fits = ["cuda" in (names or ["cuda"]) for names in line.params["platforms"]]
    return [jnp.int32(fits.index(True))], steps


def branch(operands, steps, line):
    (index, *inputs), params = operands, line.params
    ways = [lambda way=way: evaluate(way, inputs, steps) for way in params["branches"]]
    if params.get("branches_platforms"):
        return ways[
            [("cuda" in (p or ["cuda"])) for p in params["branches_platforms"]].index(True)
        ]()
    return lax.switch(index, ways)


def repeat(operands, steps, line):
    params = line.params
    for_test, rest = split(operands, params["cond_nconsts"])
    for_body, start = split(rest, params["body_nconsts"])

    def unfinished(state):
        return evaluate(params["cond_jaxpr"], for_test + state, 0)[0][0]

    def turn(carry):
        state, lanes = carry[0], unfinished(carry[0])
        after, steps = evaluate(params["body_jaxpr"], for_body + state, carry[1] + 1)
        if lanes.ndim:  # under vmap
            after = [jnp.where(lanes.T, a.T, b.T).T for a, b in zip(after, state, strict=True)]
        return after, steps

    return lax.while_loop(lambda carry: unfinished(carry[0]).any(), turn, (start, steps))


def scan(operands, steps, line):
    # Versions of JAX record the kinds of operand differently, but rows always have one more axis.
    params, body = line.params, line.params["jaxpr"]
    is_whole = [v.aval.ndim == a.ndim for v, a in zip(line.invars, body.in_avals, strict=True)]
    carried = sum(v.aval.ndim == a.ndim for v, a in zip(line.outvars, body.out_avals, strict=True))
    fixed, rest = split(operands, sum(is_whole) - carried)
    start, rows = split(rest, carried)

    def turn(carry, row):
        results, steps = evaluate(params["jaxpr"], fixed + carry[0] + row, carry[1])
        state, outputs = split(results, len(start))
        return (state, steps), outputs

    options = {"length": params["length"], "reverse": params["reverse"]}
    (state, steps), outputs = lax.scan(turn, (start, steps), rows, **options)
    return state + outputs, steps


def split(items, count):
    return items[:count], items[count:]


RULES = {"platform_index": on_cuda, "cond": branch, "while": repeat, "scan": scan}

"""A traced function as a flat list of primitive steps, which can be read and run in part."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.core import AbstractValue
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, Var, jaxpr_as_fun
from jax.typing import ArrayLike

# Primitives that only call a function, and the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "remat2": "jaxpr",
    "checkpoint": "jaxpr",
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
# Dropping these, like the custom derivatives above, leaves the true derivatives of the values,
# which is what reading off a quadratic needs. NUTS must never differentiate a Program.
_IDENTITIES = {"stop_gradient", "copy", "name", "optimization_barrier", "device_put"}


class Step(NamedTuple):
    """One primitive, applied to numbered nodes."""

    primitive: Primitive
    params: dict[str, Any]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.primitive.name

    def apply(self, *operands: ArrayLike) -> list[Array]:
        result = self.primitive.bind(*operands, **self.params)
        return list(result) if self.primitive.multiple_results else [result]


class Program:
    """The steps that lead from a function's arguments to its results.

    Attributes:
        avals: The shape and type of each node.
        captured: The values that the function closed over, which may be tracers.
    """

    def __init__(
        self, function: Callable[..., Sequence[Array]], *arguments: Array | AbstractValue
    ) -> None:
        closed = jax.make_jaxpr(function)(*arguments)
        self.avals: list[Any] = []  # JAX does not declare that they have shapes.
        self.captured: dict[int, ArrayLike] = {}
        self.steps: list[Step] = []
        self.inputs = [self._node(var.aval) for var in closed.jaxpr.invars]
        self.outputs = self._inline(closed, self.inputs)
        self.steps = self.steps_to(self.outputs)
        self.source = {node: step for step in self.steps for node in step.outputs}

    def steps_to(self, nodes: Iterable[int]) -> list[Step]:
        """Return the steps needed to compute ``nodes``, in order."""
        needed, steps = set(nodes), []
        for step in reversed(self.steps):
            if needed.intersection(step.outputs):
                needed.update(step.inputs)
                steps.append(step)
        return steps[::-1]

    def constant(self, node: int) -> np.ndarray | None:
        """Return a node's value if it is the same on every run of the compiled program."""
        steps = self.steps_to([node])
        leaves = {node, *(used for step in steps for used in step.inputs)} - self.source.keys()
        if any(self.fixed_value(leaf) is None for leaf in leaves):
            return None
        with jax.ensure_compile_time_eval():
            value = run(steps, self.captured)[node]
        return None if isinstance(value, jax.core.Tracer) else np.asarray(value)

    def fixed_value(self, node: int) -> ArrayLike | None:
        """Return what the function closed over at ``node``, or None if that is traced."""
        value = self.captured.get(node)
        return None if isinstance(value, jax.core.Tracer) else value

    def _node(self, aval: AbstractValue) -> int:
        self.avals.append(aval)
        return len(self.avals) - 1

    def _capture(self, aval: AbstractValue, value: ArrayLike) -> int:
        node = self._node(aval)
        self.captured[node] = value
        return node

    def _inline(self, called: ClosedJaxpr | Jaxpr, inputs: Sequence[int]) -> list[int]:
        jaxpr, constants = getattr(called, "jaxpr", called), getattr(called, "consts", ())
        nodes = dict(zip(jaxpr.invars, inputs, strict=True))
        for var, value in zip(jaxpr.constvars, constants, strict=True):
            nodes[var] = self._capture(var.aval, value)

        def read(var: Var | Literal) -> int:
            return self._capture(var.aval, var.val) if isinstance(var, Literal) else nodes[var]

        for equation in jaxpr.eqns:
            name, operands = equation.primitive.name, [read(var) for var in equation.invars]
            if (inner := _body(equation)) is not None:
                results = self._inline(inner, operands)
            elif name in _IDENTITIES:
                results = operands
            else:
                results = [self._node(var.aval) for var in equation.outvars]
                self.steps.append(
                    Step(equation.primitive, equation.params, tuple(operands), tuple(results))
                )
            nodes.update(zip(equation.outvars, results, strict=True))
        return [read(var) for var in jaxpr.outvars]


def _body(equation: JaxprEqn) -> ClosedJaxpr | Jaxpr | None:
    """Return the program that an equation stands for, if it stands for one."""
    primitive, params = equation.primitive, equation.params
    if primitive.name in _CALLS:
        return params[_CALLS[primitive.name]]
    if primitive.name == "call_hi_primitive":  # JAX defines these by simpler ones.
        function = partial(primitive.to_lojax, **params)
    elif primitive.name == "custom_linear_solve":
        function = partial(_solve, params["jaxprs"].solve, params["const_lengths"])
    else:
        return None
    return jax.make_jaxpr(function)(*(var.aval for var in equation.invars))


def _solve(solve: ClosedJaxpr, lengths: Any, *operands: Array) -> list[Array]:
    """The operands are the constants of four programs, and then the right-hand sides."""
    first = lengths.matvec + lengths.vecmat
    return jaxpr_as_fun(solve)(*operands[first : first + lengths.solve], *operands[sum(lengths) :])


def run(steps: Iterable[Step], known: Mapping[int, ArrayLike]) -> dict[int, Any]:
    """Return ``known`` together with the value of every node that ``steps`` compute."""
    values = dict(known)
    for step in steps:
        results = step.apply(*(values[node] for node in step.inputs))
        values.update(zip(step.outputs, results, strict=True))
    return values


def dependent_results(jaxpr: Jaxpr, arguments: Sequence[bool]) -> list[bool]:
    """Return whether each result of ``jaxpr`` may depend on the flagged arguments."""
    reached = {var for var, flagged in zip(jaxpr.invars, arguments, strict=True) if flagged}

    def is_reached(var: Var | Literal) -> bool:
        return not isinstance(var, Literal) and var in reached

    for equation in jaxpr.eqns:
        if any(map(is_reached, equation.invars)):
            reached.update(equation.outvars)
    return [is_reached(var) for var in jaxpr.outvars]


def sites_read(
    function: Callable[[dict[str, Array]], object], sites: dict[str, Array]
) -> list[str]:
    """Return the names of the ``sites`` on which any array that ``function`` returns may depend."""
    jaxpr, order = jax.make_jaxpr(function)(sites).jaxpr, sorted(sites)  # JAX sorts the keys.
    return [n for n in sites if any(dependent_results(jaxpr, [n == other for other in order]))]

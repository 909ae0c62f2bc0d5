"""The form of a log density as a function of one atom, which decides whether it is conjugate.

An atom's components are *locations*, or *scales* that are positive. Every node is described by the
kinds of term that its elements are sums of, each with a coefficient that is free of the atoms.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from numpyro_betagos.inference.structure.dependence import result_owners
from numpyro_betagos.inference.structure.linearity import SELECTORS, linear_signs, sign_of
from numpyro_betagos.inference.structure.owners import NOBODY, Mixed
from numpyro_betagos.inference.structure.primitives import REARRANGEMENTS
from numpyro_betagos.inference.structure.program import Program, Step

TermKind = Literal["one", "linear", "square", "log", "log_rest"]
_COPIES = {*REARRANGEMENTS, *SELECTORS, "convert_element_type", "pvary"} - {"scatter-add"}
_COMPARISONS = {"eq", "ne", "gt", "ge", "lt", "le"}
_ROOTS = {"sqrt": Fraction(1, 2), "rsqrt": Fraction(-1, 2), "square": Fraction(2)}


class Term(NamedTuple):
    """A coefficient of this ``sign`` (0 if unknown), times a ``kind``, times a scale's ``power``.

    The kinds are 1, a location, the square of an affine function of locations, ``log(scale)`` and
    ``log(1 - scale)``.
    """

    kind: TermKind
    power: Fraction = Fraction(0)
    sign: int = 0


class Form(NamedTuple):
    """What a node is made of.

    Attributes:
        terms: Its terms.
        is_single: Whether each element is one term alone.
        exactly: What each element is, if it is that or else a constant.
        scales: If it holds copies of both locations and scales, 1 for a scale and 0 for a location.
    """

    terms: frozenset[Term]
    is_single: bool = True
    exactly: Literal["x", "-x", "1 - x"] | None = None
    scales: np.ndarray | None = None


_CONSTANT = Form(frozenset({Term("one")}))
_LOCATION = Form(frozenset({Term("linear")}))
_SCALE = Form(frozenset({Term("one", Fraction(1), 1)}), exactly="x")


class _Unknown(Exception):
    """A node has no form that is described here."""


class Forms:
    """The forms of a program's results, as functions of its first argument.

    Args:
        program: Its elements must each involve one observation's atom, or be sums of such.
        scales: Whether each component of an atom is a scale.
        is_share: Whether the scales lie below one.
    """

    def __init__(self, program: Program, scales: np.ndarray, is_share: bool = False) -> None:
        self._program, self._is_share = program, is_share
        self._has_one_scale = scales.sum() <= 1
        atoms = program.inputs[0]
        layout = np.broadcast_to(scales.astype(np.int32), program.avals[atoms].shape)
        self._forms: dict[int, Form | None] = {atoms: _copies(layout)}
        for step in program.steps:
            if self._forms.keys() & step.inputs and not self._is_settled(step):
                try:
                    forms: Sequence[Form | None] = self._deduce(step)
                except (_Unknown, Mixed):
                    forms = [None] * len(step.outputs)
                self._forms.update(zip(step.outputs, forms, strict=True))

    def consists_of(self, node: int, allowed: Iterable[Term]) -> bool:
        """Whether a node has only constants and such terms; a sign of 0 allows any."""
        form, known = self._forms.get(node, _CONSTANT), {Term("one"), *allowed}
        return form is not None and all({t, t._replace(sign=0)} & known for t in form.terms)

    def _is_settled(self, step: Step) -> bool:
        """Whether a step has a fixed answer: it looks for NaN, or compares a scale with a bound."""
        if step.name == "ne" and step.inputs[0] == step.inputs[1]:
            return self._forms[step.inputs[0]] is not None
        if step.name not in _COMPARISONS or (bound := self._bound(step)) is None:
            return False
        return bool(((bound <= 0) | (self._is_share & (bound >= 1))).all())

    def _bound(self, step: Step) -> np.ndarray | None:
        """Return the known constant that a step combines with a scale itself."""
        for own, other in (step.inputs, step.inputs[::-1]):
            form = self._forms.get(own)
            if form and form.exactly == "x" and other not in self._forms:
                return self._program.constant(other)
        return None

    def _deduce(self, step: Step) -> list[Form]:
        moves = [node in self._forms for node in step.inputs]
        forms = [form for node in step.inputs if (form := self._forms.get(node, _CONSTANT))]
        if len(forms) < len(moves):
            raise _Unknown
        signs = linear_signs(self._program, step, moves)
        if any(form.scales is not None for form in forms):
            if signs is None or step.name not in _COPIES or sum(moves) > 1:
                raise _Unknown
            layouts = result_owners(self._program, step, [form.scales for form in forms])
            return [_copies(layout) for layout in layouts]
        if signs is not None:
            return [self._affine(step, forms, moves, signs)] * len(step.outputs)
        return [self._curved(step, forms, moves)]

    def _affine(
        self, step: Step, forms: list[Form], moves: list[bool], signs: Sequence[int]
    ) -> Form:
        name, moving = step.name, [form for form, m in zip(forms, moves, strict=True) if m]
        terms = {
            term._replace(sign=term.sign * sign)
            for form, sign, is_moving in zip(forms, signs, moves, strict=True)
            for term in (form.terms if is_moving else ())
        }
        is_scaling = name in ("mul", "div", "neg")
        operands = list(moves)
        del operands[SELECTORS.get(name, slice(0))]
        if not is_scaling and name not in ("dot_general", "triangular_solve") and not all(operands):
            terms.add(Term("one"))
        is_single = (is_scaling or name in _COPIES) and all(form.is_single for form in moving)
        same = {form.exactly for form in moving}
        exactly = same.pop() if name in _COPIES and len(same) == 1 else None
        if name == "neg" and moving[0].exactly == "x":
            exactly = "-x"
        if name == "sub" and moves[1] and (one := self._bound(step)) is not None:
            exactly = "1 - x" if (one == 1).all() else None
        return Form(frozenset(terms), is_single, exactly)

    def _curved(self, step: Step, forms: list[Form], moves: list[bool]) -> Form:
        name, first = step.name, forms[0]
        if name in ("max", "min") and self._only_guards_the_ends(step):
            return forms[moves.index(True)]
        if (name, first.exactly) in (("log1p", "-x"), ("log", "1 - x")):
            return Form(frozenset({Term("log_rest"), Term("one")}), False)
        if name == "log" and _is_monomial(first):
            return Form(frozenset({Term("log"), Term("one")}), False)
        if (exponent := self._exponent(step, moves)) is not None:
            return self._power(first, exponent)
        if name == "mul" and self._has_one_scale:
            return _product(*forms)
        if name == "div" and self._has_one_scale:
            if not moves[0]:
                first = Form(frozenset({Term("one", sign=sign_of(self._program, step.inputs[0]))}))
            return _product(first, self._power(forms[1], Fraction(-1)))
        raise _Unknown

    def _only_guards_the_ends(self, step: Step) -> bool:
        """Whether a step clips a scale only where floats run out, as NumPyro does to chances."""
        bound, limits = self._bound(step), jnp.finfo(self._program.avals[step.outputs[0]].dtype)
        if bound is None:
            return False
        if step.name == "max":
            return bool((bound <= limits.tiny).all())
        return self._is_share and bool((bound >= 1 - limits.eps).all())

    def _exponent(self, step: Step, moves: list[bool]) -> Fraction | None:
        if step.name == "integer_pow":
            return Fraction(step.params["y"])
        if step.name == "mul" and step.inputs[0] == step.inputs[1]:
            return Fraction(2)
        if step.name == "pow" and not moves[1]:
            value = self._program.constant(step.inputs[1])
            return None if value is None or np.ptp(value) != 0 else Fraction(float(value.max()))
        return _ROOTS.get(step.name)

    def _power(self, form: Form, exponent: Fraction) -> Form:
        if _is_monomial(form):
            is_odd = exponent.denominator == 1 and exponent % 2
            terms = (Term("one", t.power * exponent, t.sign if is_odd else 1) for t in form.terms)
            return Form(frozenset(terms))
        powers = {term.power for term in form.terms}
        is_affine = all(term.kind in ("one", "linear") for term in form.terms)
        if exponent == 2 and is_affine and len(powers) == 1 and self._has_one_scale:
            return Form(frozenset({Term("square", 2 * powers.pop(), 1)}), False)
        raise _Unknown


def _copies(scales: np.ndarray) -> Form:
    kinds = [form for value, form in ((0, _LOCATION), (1, _SCALE)) if (scales == value).any()]
    kinds += [_CONSTANT] * bool((scales == NOBODY).any())
    terms = frozenset().union(*(form.terms for form in kinds))
    if _LOCATION in kinds and _SCALE in kinds:
        return Form(terms, scales=scales)
    return Form(terms, exactly="x" if _SCALE in kinds else None)


def _is_monomial(form: Form) -> bool:
    return form.is_single and all(term.kind == "one" for term in form.terms)


def _product(first: Form, second: Form) -> Form:
    """Multiply two nodes, of which one must be a power of the scale."""
    factor, other = (first, second) if _is_monomial(first) else (second, first)
    if not _is_monomial(factor) or any(term.kind.startswith("log") for term in other.terms):
        raise _Unknown
    pairs = ((a, b) for a in other.terms for b in factor.terms)
    terms = (Term(a.kind, a.power + b.power, a.sign * b.sign) for a, b in pairs)
    return Form(frozenset(terms), other.is_single)

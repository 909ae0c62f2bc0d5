"""JAX's primitives, by name, grouped by how they move information. Others are not trusted."""

_ELEMENTWISE = """
    abs acos acosh acospi add add_any and asin asinh asinpi atan atan2 atan2pi atanh atanpi
    bessel_i0e bessel_i1e cbrt ceil clamp clz complex conj convert_element_type cos cosh cospi
    digamma div eq eq_to erf erf_inv erfc exp exp2 exp2m1 expm1 floor fma fmuladd ge gt igamma
    igamma_grad_a igammac imag integer_pow is_finite le le_to lgamma log log1p log2 log2p1 logistic
    lt lt_to max min mul ne neg nextafter not one_minus_square or polygamma polynomial
    population_count pow pvary real reduce_precision regularized_incomplete_beta rem round rsqrt
    select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sinpi sqrt square
    sub tan tanh tanpi xor zeta
"""
ELEMENTWISE = frozenset(_ELEMENTWISE.split())

REDUCTIONS = frozenset(
    {"argmax", "argmin"}
    | {f"reduce_{x}" for x in ("and", "max", "min", "or", "prod", "sum", "xor")}
)

# These mix elements along one axis and keep the shape. The value is the parameter naming the axis.
ALONG_AXIS = {
    **dict.fromkeys(("cumlogsumexp", "cummax", "cummin", "cumprod", "cumsum"), "axis"),
    "sort": "dimension",
}

# These work on each matrix or vector of a batch by itself. The value is its number of axes.
ON_LAST_AXES = {
    **dict.fromkeys(("cholesky", "eig", "eigh", "lu", "qr", "svd"), 2),
    "lu_pivots_to_permutation": 1,
}

# Each element of the result is a copy of one element of an operand, chosen by the parameters.
_REARRANGEMENTS = """
    broadcast_in_dim concatenate pad reshape rev slice split squeeze stack tile transpose unstack
"""
REARRANGEMENTS = frozenset(_REARRANGEMENTS.split())

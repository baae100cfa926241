"""Constants that stay symbols while a plant is read, so that a fit can estimate them."""

import sympy as sp


class Unknown(sp.Symbol):
    """A parameter that has no value yet."""


def is_constant(expression: sp.Expr) -> bool:
    """Whether it is a number, or would be one once each `Unknown` had its value."""
    symbols = expression.free_symbols
    if not symbols:
        return bool(expression.is_number)
    return all(isinstance(symbol, Unknown) for symbol in symbols)

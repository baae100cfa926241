"""The plant y⁽ⁿ⁾ + f(y, …, y⁽ⁿ⁻¹⁾) = b·u, from an equation, a function or a table."""

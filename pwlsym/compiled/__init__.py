"""The event-driven cost evaluator: generated formulas and the kernels that call them."""

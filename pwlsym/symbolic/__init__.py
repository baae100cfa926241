"""SymPy derivations, the single source of every formula."""

"""The two ways in which pwlsym refuses."""


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class NoSolutionError(RuntimeError):
    """The input is fine but the answer is no: no gains in the search box meet the demands."""

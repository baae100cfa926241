"""Lets a class print and display itself. `report/display.py` decides what is shown."""

from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def displayed(cls: Class) -> Class:
    """Give the class `str()` and IPython's displays, from the view that has its name.

    This is a decorator because a named tuple takes no base class, and because IPython would prefer
    a dataclass's own `repr` to an inherited display. A `__str__` of the class's own is kept.
    """
    kind = cls.__name__

    def report() -> Any:
        from pwlsym.report import display

        return display

    def pretty(self: object, printer: Any, cycle: bool) -> None:
        is_in_container = len(printer.stack) > 1
        printer.text(repr(self) if is_in_container else report().as_plain(kind, self))

    methods = {
        "__str__": lambda self: report().as_text(kind, self),
        "_repr_html_": lambda self: report().as_html(kind, self),
        "_repr_latex_": lambda self: report().as_latex(kind, self),
        "_repr_pretty_": pretty,
    }
    for name, method in methods.items():
        if name not in vars(cls):
            setattr(cls, name, method)
    return cls

"""Refuses, before any work, the output files that cannot be written or must not be."""

import os
from collections.abc import Sequence
from pathlib import Path

from pwlsym._errors import InputError
from pwlsym._files import check_writable, same_file

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


def check_targets(
    out: Path | None,
    plot: Path | None,
    inputs: Sequence[Path],
    *,
    force: bool | None,
    replaces: bool = False,
) -> None:
    """`force` is None for a command without that flag. One that `replaces` earlier results needs
    it only for a file that looks like an input."""
    for target in filter(None, (out, plot)):
        for source in inputs:
            if same_file(target, source) and not _is_stream(source):
                raise InputError(f"{target} is the input {source} itself: choose another name")
        check_writable(target)
        if target.is_file() and not force:
            _check_replaceable(target, replaces, force is not None)
    if plot:
        from pwlsym.report.figures import picture_format

        picture_format(plot)
        if out and same_file(out, plot) and not _is_stream(out):
            raise InputError(f"-o and --plot both lead to {out}: give each its own name")


def _is_stream(path: Path) -> bool:
    """Whether it is a stream, such as a terminal, which holds nothing that could be lost."""
    return os.path.exists(path) and not os.path.isfile(path)


def _check_replaceable(target: Path, replaces: bool, has_flag: bool) -> None:
    remedy = "choose another name" + (", or add --force to overwrite it" if has_flag else "")
    if not replaces:
        raise InputError(f"{target} exists: {remedy}")
    # A problem does not name the log that it was fitted to, so only the suffix tells.
    if target.resolve().suffix.lower() in (".toml", *TABLE_SUFFIXES):
        raise InputError(f"{target} looks like a problem file, table or log: {remedy}")

"""The one choice between the paper's notation and that for any plant."""

from typing import NamedTuple

from pwlsym.approximation.model import Model
from pwlsym.report.chapters import Chapters, PaperChapters
from pwlsym.report.derivation import Derivation, PaperDerivation
from pwlsym.report.listing import Listing, PaperListing


class Presentation(NamedTuple):
    listing: type[Listing] = Listing
    derivation: type[Derivation] = Derivation
    chapters: type[Chapters] = Chapters


def presentation_of(model: Model) -> Presentation:
    if model.companion:
        return Presentation(PaperListing, PaperDerivation, PaperChapters)
    return Presentation()

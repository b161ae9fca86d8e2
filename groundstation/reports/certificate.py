"""A certificate: a page to print and sign, with no script. Every method's has this one form."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from groundstation import __version__
from groundstation.common import html
from groundstation.common.html import Html, element
from groundstation.common.origin import Origin
from groundstation.common.rounding import plus_minus
from groundstation.flight import settings
from groundstation.methods.gum import COVERAGE_FACTOR, Measured
from groundstation.methods.standards import Particulars
from groundstation.reports.output import Detail

_STYLE = """
body { font-size: 11px; line-height: 1.25; }
h1 { font-size: 20px; margin: 0; overflow-wrap: anywhere; }
h2 { font-size: 12px; margin: 7px 0 2px; border-bottom: 1px solid #16191d; }
p, ul { margin: 2px 0; }
table { font-size: 11px; }
th, td { padding: 0 4px; }
th { border-bottom-width: 1px; }
td:not(.number) { min-width: 0; overflow-wrap: break-word; }
section { break-inside: avoid; }
.banner { font-size: 14px; border-width: 2px; padding: 1px; }
.result { border: 1.5px solid #16191d; padding: 3px 10px; margin: 5px 0; text-align: center; }
.value { font-size: 24px; font-weight: 700; margin: 0; }
.notes { padding: 2px 6px 2px 18px; }
.signing { display: grid; grid-template-columns: 2fr 1fr; gap: 30px; margin-top: 30px; }
.line { border-top: 1px solid #16191d; overflow-wrap: anywhere; }
"""
USUAL_SPECTRUM = "the extraterrestrial one of ASTM G173-03"
_NO_TRACEABILITY = "The laboratory has not stated what its instruments are traceable to."


@dataclass(frozen=True)
class CertificatePage:
    name: str
    """Of the module or cell."""
    measured: Measured | None
    """Without it, the page says that it is no calibration."""
    meaning: Sequence[str]
    """What the value is, and what follows from it."""
    details: Sequence[Detail]
    method: str
    issuer: settings.Certificate
    spectrum: str
    """The AM0 spectrum that the corrections use, if they use one."""
    number: str
    date: str
    client: str = ""
    origin: Origin = Origin.LIVE
    banner: str = ""
    notes: Sequence[str] = ()
    inputs: Sequence[Detail] = ()

    def as_page(self) -> str:
        title = marked(f"Calibration certificate: {self.name}", self.origin)
        sections = [
            element("section", "", *detail.as_html())
            for detail in (*self.details, self._method_detail(), *self.inputs)
        ]
        return html.page(
            title,
            html.origin_marks(self.origin),
            *self._headline(),
            html.notes(self.notes),
            *sections,
            element("section", "", *self._issue()),
            style=_STYLE + _footer_style(f"{title}. {self.number}" if self.number else title),
        )

    def _headline(self) -> Iterator[Html]:
        if not (measured := self.measured):
            yield html.banner("NOT A CALIBRATION: this module gave no usable output")
            return
        yield html.banner(self.banner)
        first, *others = self.meaning
        if measured.budget:
            uncertainty = (
                f"The uncertainty, {100 * measured.expanded_uncertainty / abs(measured.value or math.nan):.2f} %, "
                f"is expanded with k = {COVERAGE_FACTOR:g}, for a coverage of about 95 %."
            )
        else:
            uncertainty = "Its uncertainty is unknown."
        lines = map(html.paragraph, (first, uncertainty, *others))
        yield element("div", "result", element("p", "value", with_unit(measured)), *lines)

    def _method_detail(self) -> Detail:
        sentences = [self.method]
        if self.measured:
            if self.spectrum:
                sentences.append(f"The AM0 spectrum of the corrections is {self.spectrum}.")
            stated = " ".join(self.issuer.traceability.split()).removesuffix(".")
            sentences.append(f"Traceability: {stated}." if stated else _NO_TRACEABILITY)
        sentences.append(f"No conformity to any standard is claimed. Written by groundstation {__version__}.")
        return Detail("Method", text=" ".join(sentences))

    def _issue(self) -> Iterator[Html]:
        issuer = self.issuer
        laboratory = ", ".join(filter(None, (issuer.laboratory, *issuer.address.splitlines())))
        facts = [("Client", self.client), ("Number", self.number), ("Date of calibration", self.date)]
        yield from Detail("Issue", text=laboratory and f"Laboratory: {laboratory}", facts=facts).as_html()
        signature = f"Signature: {issuer.signatory}" if issuer.signatory else "Name and signature"
        yield element(
            "div", "signing", element("div", "line", signature), element("div", "line", "Date of issue")
        )


def _footer_style(text: str) -> str:
    """So that a second page cannot be parted from the first. Users' text is escaped, letter by letter, for CSS."""
    escaped = "".join(c if c.isalnum() or c in " .:-" else f"\\{ord(c):06x} " for c in text)
    content = f'"{escaped}" " · page " counter(page) " of " counter(pages)'
    return f"@page {{ @bottom-center {{ content: {content}; font: 11px system-ui, sans-serif; }} }}"


def marked(title: str, origin: Origin) -> str:
    return f"{origin.upper()}: {title}" if origin.warning else title


def with_unit(measured: Measured) -> str:
    return f"{plus_minus(measured.value, measured.expanded_uncertainty)} {measured.unit}".strip()


def as_current(measured: Measured, known: Particulars) -> list[str]:
    """A sentence on the current and its density, if the manifest allows either to be worked out."""
    parts, current = [], measured if measured.unit == "mA" else None
    if known.load_ohms and not current:
        current = measured.scaled(1 / known.load_ohms, "mA")
        parts.append(f"{with_unit(current)} through {known.load_ohms:g} Ω")
    if current and known.area_cm2:
        parts.append(
            f"{with_unit(current.scaled(1 / known.area_cm2, 'mA/cm²'))}, with the area taken as exact"
        )
    return [f"That is {'; '.join(parts)}."] if parts else []


def serial_mark(*what: object) -> str:
    """Six characters for a certificate's number, which are the same whenever it is made from the same things."""
    return hashlib.sha256(repr(what).encode()).hexdigest()[:6].upper()

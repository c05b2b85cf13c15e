"""What the text above a column says: its role, its unit, a tenor, a name."""

import re
from dataclasses import dataclass
from functools import cached_property

from service.files.cells import tidy

#: Headers, without case, spaces, punctuation or unit. Of two with one role, the earlier is taken.
_ROLES = {
    "date": "date dates valuationdate tradedate quotedate asofdate asof observationdate pricedate"
    " businessdate cobdate datadate datum fecha day timestamp datetime",
    "name": "ticker id name entity referenceentity refentity entityname issuer company firm"
    " obligor credit shortname security symbol redcode",
    "tenor": "tenor term maturity tenoryears maturityyears maturitydate expiry",
    "spread": "parspread parspreadmid midspread spreadmid spread cdsspread cds mid pxmid pxlast"
    " lastprice last runningspread running premium quote value",
    "quoted_spread": "quotedspread convspread conventionalspread convspreadmid",
    "rate": "yield paryield rate",
    "recovery": "recovery recoveryrate realrecovery cdsrealrecovery assumedrecovery"
    " cdsassumedrecovery curverecovery recov",
    "tier": "tier seniority",
    "currency": "ccy currency",
    "doc_clause": "docclause restructuring restructuringtype",
    "series": "series indexseries indexname",
    "tranche": "tranche",
    "attach": "attach attachment attachmentpoint attachpoint lower",
    "detach": "detach detachment detachmentpoint detachpoint upper",
    "coupon": "coupon runningcoupon fixedcoupon",
    "upfront": "upfront upfrontmid midupfront pointsupfront upfrontfee",
    "index_spread": "indexspread indexref refspread referencespread",
}
_WORDS = {
    word: (role, rank) for role, words in _ROLES.items() for rank, word in enumerate(words.split())
}
_UNIT = re.compile(
    r"(?:(?<![a-z])in )?(?:(?P<percent>%|(?<![a-z])(?:percent|pct)(?![a-z]))"
    r"|(?<![a-z])(?:(?P<bp>bps?|basis points?)|(?P<decimal>decimal|fraction))(?![a-z]))",
    re.IGNORECASE,
)
_TENOR = re.compile(
    r"(?<![\d.,])(\d{1,3}(?:[.,]\d{1,2})?)[ _-]?(y(?:ears?|rs?)?|m(?:onths?|os?|ths?)?)(?![a-z\d])",
    re.IGNORECASE,
)
_FRED = re.compile(r"D?GS(\d{1,2})(MO?)?", re.IGNORECASE)
_FRED_DIFFERENCE = re.compile(r"T\d+Y\d+[YM]M?", re.IGNORECASE)
#: Where a vendor's description of a contract goes on from the firm to the terms.
_TERMS = re.compile(r"[ _](?:snr|sub|sr|cds)(?![a-z]).*", re.IGNORECASE)
_SPREAD_WORD = re.compile(r"(?:^|[ _])(?:par[ _]?)?(?:spread|mid|cds)$", re.IGNORECASE)
_OTHER_FIELD = re.compile(
    r"(?<![a-z])(?:(?:bid|ask|offer|rating|upfront|recovery|depth|change|chg)(?![a-z])"
    r"|composite(?:depth|level)|convspread)",
    re.IGNORECASE,
)


def key(text: str) -> str:
    """Return a header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", tidy(text).lower())


def tenor_months(text: str) -> float | None:
    """Return the months of text that is a tenor and no more, such as ``5Y`` or ``6 Mo``."""
    match = _TENOR.fullmatch(tidy(text))
    return _months(match) if match else None


def tenor_label(months: float) -> str:
    """Return a tenor as the service spells it."""
    if months == 1.5:  # the Treasury's name for its six-week bill
        return "6W"
    return f"{months / 12:g}Y" if months % 12 == 0 else f"{months:g}M"


def _months(match: re.Match[str]) -> float:
    return float(match[1].replace(",", ".")) * (12 if match[2][0] in "yY" else 1)


@dataclass(frozen=True)
class Label:
    """One cell of a header."""

    text: str

    @cached_property
    def _bare(self) -> str:
        """The text without its unit. BP on its own, or before a tenor, is a firm."""
        if self.unit is None:
            return self.text
        return re.sub(r"[(\[] *[)\]]", "", _UNIT.sub("", self.text)).strip(" _,")

    @cached_property
    def unit(self) -> str | None:
        """The unit that it states."""
        found = [m for m in _UNIT.finditer(self.text) if m.start() or m[0] != "BP"]
        return found[-1].lastgroup if found else None

    @cached_property
    def _word(self) -> tuple[str | None, int]:
        plain = re.sub(r"\(.*\)", "", self._bare)
        found = _WORDS.get(key(self._bare))
        if found is None and (found := _WORDS.get(key(plain))) and found[0] == "spread":
            found = None  # "Spread (bid)" is not the spread
        return found or (None, 0)

    @property
    def role(self) -> str | None:
        """What the column holds, if the header is a known word."""
        return self._word[0]

    @property
    def rank(self) -> int:
        """The lower, the better it suits its role."""
        return self._word[1]

    @cached_property
    def _tenor(self) -> re.Match[str] | None:
        return next(reversed(list(_TENOR.finditer(self._bare))), None)

    @cached_property
    def months(self) -> float | None:
        """The tenor in it: the last, as a firm may be called 3M."""
        if fred := _FRED.fullmatch(self.text):
            return float(fred[1]) * (1 if fred[2] else 12)
        if _FRED_DIFFERENCE.fullmatch(self.text):
            return None
        return _months(self._tenor) if self._tenor else None

    @cached_property
    def name(self) -> str:
        """What is left of it for the name of a firm, if anything."""
        if self.role or _FRED.fullmatch(self.text):
            return ""
        text = self._bare
        if self._tenor:
            text = text[: self._tenor.start()].strip(" _-:/(") or text[self._tenor.end() :]
        text = _SPREAD_WORD.sub("", _TERMS.sub("", text).strip(" _-:/,")).strip(" _-:/,")
        if Label(text).role in ("spread", "rate") or not key(text):
            return ""
        return text + (" SUB" if re.search(r" sub(?![a-z])", self.text, re.IGNORECASE) else "")

    @property
    def is_other_field(self) -> bool:
        """Whether it names something that stands beside a mid spread, such as a bid or a rating."""
        return bool(_OTHER_FIELD.search(self.text))

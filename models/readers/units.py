"""Units of power, energy and price in the names of columns."""

import re

from ocp.errors import DataError
from ocp.models.readers.table import Table

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}

_LETTER = r"[^\W\d_]"
# A unit stands apart from other letters, or is a word in camel case.
_UNIT = re.compile(
    rf"(?:(?<!{_LETTER})|(?=kwh)|(?-i:(?<=[a-z])(?=K|MW|Wh)))"
    rf"((?:[kM][ _]?|kilo|mega)?W(?:atts?)?(?:[ _·⋅*.-]?h(?:ou)?r?s?)?)(/h(?!{_LETTER}))?"
    rf"(?:(?!{_LETTER})|(?-i:(?<=h)(?=[A-Z])))",
    re.I,
)
_CURRENCIES = {"€": "EUR", "EURO": "EUR", "£": "GBP", "$": "$"} | {
    code: code for code in re.findall(r"\w+", "EUR GBP USD AUD CAD NZD CHF DKK NOK SEK PLN CZK HUF RON BGN")
}
# The short names of a hundredth count only next to kWh: alone, P may be a price and GR is Greece.
_CENTS = re.compile(
    rf"(?<!{_LETTER})(?:(?:cts?|(?:euro?)?cents?|c[eé]ntimos?|centimes?|pence|[öø]re|rappen|snt|(?-i:GBp)|gbx)(?!{_LETTER})"
    r"|(?:[cp]|ore|rp|gr(?=/))[ _]?(?:€|eur)?[ _./)\]-]*(?:per|pro)?[ _]*kwh)|¢",
    re.I,
)
_POWER = "power|load|demand|pv|solar|grid|import|export|heat|consum|leistung|vermogen|puissance|potencia"
_PRICE = "price|preis|prijs|prix|precio|pre[cç]o|prezzo|pris|tarif|rate|lmp|rrp"
_ENERGY = "energ|consum|usage|verbrauch|verbruik|consomm|forbruk|förbruk"
_VALUE = "value|wert|waarde|valeur|valor|v[æä]rd|volume|quantity|menge|amount|reading"
_OTHER = re.compile(
    r"temp|cost|kosten|price|preis|prijs|prix|voltage|humid|[°%]|/ ?(m|k)|_per_"
    r"|[\[(_](m3|m³|l|[kMG]?J|k?V|A|k?VAr?h?|Hz|K|C|F|kg|bar|Pa|ppm|p|therms?|ccf)([\])]|$)",
    re.I,
)
_UNIT_LABEL = (
    r"units?[ _]?of[ _]?measure(?:ment)?|(?:measure(?:ment)?[ _]?)?units?|uom|(?:ma(?:ß|ss)|mengen)?einheit"
    r"|(?:meet)?eenheid|unit[eéà](?: de mesure| di misura)?|unidad(?: de medida)?|enhe[td]"
)


def meter_unit(table: Table, column: str, *, alone: bool) -> str | None:
    """The unit of power or energy that the file gives for a column; None if it is another quantity.

    `alone` says that no other column has numbers.
    """
    stated = stated_units(table)
    for text in (column, *([" ".join(f"({unit})" for unit in stated)] if "(" not in column else [])):
        found = {unit for match in _UNIT.finditer(text) if (unit := _plain_unit(text, match))}
        if len(found) > 1:
            raise DataError(
                f"{table.name} gives column {column!r} the units {' and '.join(sorted(found))}. Say which "
                "holds with unit=."
            )
        if found:
            return found.pop()
    if unit := _unit_nearby(table, column, stated, alone):
        return unit
    if re.search(_ENERGY, column, re.I) and not (
        stated or re.search(r"[\[(]|m3|lit|wh|cost|price", column, re.I)
    ):
        raise DataError(
            f"{table.name} gives no unit for column {column!r}, which may be energy in each interval or mean "
            "power. Pass unit='kWh', 'Wh', 'kW' or 'W', or unit='other' to keep the numbers as they are."
        )
    return None


def stated_units(table: Table) -> list[str]:
    """The units in a column called "Unit", or in a title such as "Unit: kWh"."""
    phrases = (re.search(r"\bin (\S*Wh?)\b", line) for line in table.title_lines)
    return table.stated(_UNIT_LABEL) or [p[1] for p in phrases if p]


def in_kilowatts(column: str) -> str:
    """The column's name with its unit changed to kW."""
    return _UNIT.sub(lambda match: "kw" if match[0].islower() else "kW", column)


def price_factor(text: str) -> float | None:
    """What turns a price in the unit that the text names into whole currency per kWh, if it names one."""
    text = re.sub(r"(?<![a-z])([km])[ _]wh", r"\1wh", text, flags=re.I)
    energies = {match.lower() for match in re.findall(r"[km]wh", text, re.I)}
    if len(energies) != 1:
        return None
    money = 1e-3 if re.search(r"\bmills? ?(/|per)", text, re.I) else 0.01 if _CENTS.search(text) else 1.0
    return (1e-3 if energies == {"mwh"} else 1.0) * money


def names_price(text: str) -> bool:
    """Whether a column's name speaks of a price or of money per unit of energy."""
    return bool(
        re.search(rf"{_PRICE}|(/|per) ?_?[km]wh", text, re.I) or _CENTS.search(text) or currency_of(text)
    )


def currency_of(text: str) -> str | None:
    """The currency that the text names, if it is a common one."""
    return next((_CURRENCIES[w] for w in re.findall("[A-Z]+|[€£$]", text.upper()) if w in _CURRENCIES), None)


def _unit_nearby(table: Table, column: str, stated: list[str], alone: bool) -> str | None:
    """For a column without a unit, the one in a title or in a column of constant text."""
    if currency_of(column) or any(_OTHER.search(text) for text in (column, *(f"({u})" for u in stated))):
        return None
    texts = [cell for line in table.title_lines for cell in line.split(table.separator or ",")]
    labels = [set(table.cells[other].unique()) - {""} for other in table.columns if other != column]
    texts += [cell for cells in labels if len(cells) <= 20 for cell in cells if isinstance(cell, str)]
    varying = {cell for cells in labels if len(cells) > 1 for cell in cells}
    found, sure = set(), alone or bool(re.search(f"{_VALUE}|{_POWER}|{_ENERGY}", column, re.I))
    for text in texts:
        bracketed = f"({text.strip()})"
        for match in _UNIT.finditer(bracketed):
            if unit := _plain_unit(bracketed, match):
                found.add(unit)
                # "Roof, 5 kW" is a rating, not the unit of the rows.
                sure = sure and text not in varying and not re.search(r"\d ?$", bracketed[: match.start()])
    # Spellings that are plainly power or energy, but not understood.
    strange = re.findall(r"[GT]Wh|(?<=[\[(])[mGT]W(?=[\])])|(?i:[km]wh[a-z]+)", column)
    if len(found) == 1 and sure and not strange:
        return found.pop()
    if found or strange:
        raise DataError(
            f"{table.name} mentions {' and '.join(sorted({*found, *strange}))}, but leaves the unit of "
            f"column {column!r} in doubt. Pass unit='kWh', 'Wh', 'kW' or 'W', or unit='other' to keep the "
            "numbers as they are."
        )
    return None


def _plain_unit(text: str, match: re.Match[str]) -> str | None:
    before, after = text[: match.start()], text[match.end() :]
    # W/m², EUR/kWh and kWh_per_k are other quantities.
    compound = re.match(
        r"( ?[/·*]|[ _]per[ _]|[ _]) ?(m|m2|m²|m\^2|m-2|k|kg|kwp|°c)(?![a-z0-9])", after, re.I
    )
    if compound or re.search(r"(/|per)[ _]?$", before, re.I) or currency_of(text) or "price" in text.lower():
        return None
    short = re.sub("ilo|ega|atts?|(?<=h)(ou)?r?s?|[ _·⋅*.-]", "", match[1].lower())
    unit = next(unit for unit in KILO if unit.lower() == short)
    # A lone W may stand for west or water, and mW is not MW.
    bare = len(match[1]) == 1 and not re.search(rf"[\[(] ?$|\bin $|{_POWER}|^p_$", before, re.I)
    if bare or match[1].startswith("mW"):
        return None
    return unit.removesuffix("h") if match[2] else unit

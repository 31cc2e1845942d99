"""Finds a link's rate in free text, such as the Topology Zoo's labels "OC-192c", "2x10 Gbps" and "45 Mbps DS-3".

A text gives a rate only if it can mean nothing else. A range, a bound or two different rates give none.
"""

import math
import re

from topologies.networks.quantities import NUMBER, parse_number, rate_unit, without_marks

_STEP_BPS = {"oc": 51.84e6, "sts": 51.84e6, "stm": 155.52e6}
"""The line rates of SONET and SDH at level 1. Level n has n times as much."""
_CARRIER_BPS = {
    **{"ds0": 64e3, "ds1": 1.544e6, "ds2": 6.312e6, "ds3": 44.736e6},
    **{"t1": 1.544e6, "t2": 6.312e6, "t3": 44.736e6},
    **{"e1": 2.048e6, "e2": 8.448e6, "e3": 34.368e6, "e4": 139.264e6},
}
"""The line rates of the American and European digital hierarchies."""
_ROUNDING = 0.05
"""Two rates this close are one, as are 2.5 Gbps and OC-48, or 1.5 Mbps and T1. It is our choice."""

_RATE = re.compile(
    rf"""
    (?<![\w.,])
    (?:(?P<count_before>\d+)\s*[x*]\s*)?
    (?:
        (?P<family>oc|sts|stm)[-\s]?(?P<level>\d+)c?
      | (?P<carrier>ds[-\s]?[0-3]|t-?[1-3]|e-?[1-4])
      | (?P<fast_ethernet>fast[-\s]?ethernet|(?-i:FE))
      | (?:(?P<gigabits>{NUMBER})[-\s]?)?
        (?P<gigabit_ethernet>gbe|gig-?e|(?-i:GE)|(?<=\d)ge|gig(?:abit)?[-\s]?ethernet|gbase-?\w+)
      | (?P<megabits>\d+)base-?\w+
      | (?P<number>{NUMBER})[-\s]?
        (?:
            (?P<unit>(?:[kmgt]i?|kilo|mega|giga|tera)?(?:bits?|bytes?|b)\s?(?:/|per\s|p)\s?s(?:ec(?:ond)?)?
              | (?:[kmgt]|kilo|mega|giga|tera)(?:bits?|(?-i:b)s?))
          | (?P<prefix>(?-i:[kKMGT]))
        )
    )
    (?:\s*\(?[x*]\s*(?P<count_after>\d+))?
    (?![\w])
    """,
    re.IGNORECASE | re.VERBOSE,
)
_DOUBT = re.compile(
    r"""
      [<>≤≥+*] | (?<![a-z\d])\d  # A sign or a number that is left over, as of "1-10 Gbps".
    | \b(?:n?x|n|to|upto|than|least|most|less|more|higher|lower|greater|above|below|max|maximum|min|minimum)\b
    | \b(?:fractional|frac|sub|multiple|several|dual|double|twin|triple|two|three|four)\b
    | ^\W*(?:over|under)\s+\0 | \0\W*(?:and|&|or)\s+(?:\0|up|over|under)
    """,
    re.IGNORECASE | re.VERBOSE,
)
"""Looks at a text in which a zero byte stands for each rate."""
_MOBILE_GENERATION = re.compile(r"[2-6]G")


def _plain(text: str) -> str:
    return text.replace("_", " ").replace("\N{MULTIPLICATION SIGN}", "x")


def mentions_rate(text: str) -> bool:
    """Tells whether a text has a rate in it, if only as a bound or as the end of a range."""
    return bool(_RATE.search(_plain(text)))


def is_same_rate(one_bps: float, other_bps: float) -> bool:
    """Tells whether two rates differ only as a round figure does from the exact one."""
    return math.isclose(one_bps, other_bps, rel_tol=_ROUNDING)


def rate_in(text: str, could_be_name: bool = False) -> float | None:
    """Returns the one rate that a text states, in bit/s. With `could_be_name`, "e1" and "10M" are not rates."""
    text = _plain(text)
    if _DOUBT.search(_RATE.sub("\0", text)):
        return None
    rates_bps = []
    # A figure goes before the name of a line, so that "45 Mbps DS-3" is 45 Mbit/s.
    for match in sorted(_RATE.finditer(text), key=lambda match: not match["number"]):
        if could_be_name and (match["carrier"] or match["prefix"]):
            continue
        line_bps = _line_bps(match)
        if not line_bps:
            return None
        rates_bps.append(line_bps * int(match["count_before"] or 1) * int(match["count_after"] or 1))
    if rates_bps and all(is_same_rate(rates_bps[0], other) for other in rates_bps):
        return rates_bps[0] or None
    return None


def _line_bps(match: re.Match[str]) -> float | None:
    """Returns the rate of one line, or None if that is in doubt."""
    if match["family"]:
        return _STEP_BPS[match["family"].lower()] * int(match["level"])
    if match["carrier"]:
        return _CARRIER_BPS[without_marks(match["carrier"]).lower()]
    if match["fast_ethernet"]:
        return 100e6
    if match["megabits"]:
        return 1e6 * int(match["megabits"])
    if _MOBILE_GENERATION.fullmatch(match[0]):
        return None
    if match["gigabit_ethernet"]:
        number = parse_number(match["gigabits"] or "1")
        unit = rate_unit("G")
    else:
        number = parse_number(match["number"])
        unit = rate_unit(without_marks(match["unit"] or match["prefix"]))
    if number is None or unit is None:
        return None
    return number * unit.factor

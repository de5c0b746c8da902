"""How lines look: one colour and marker for each scheme, in every figure.

Schemes that share a colour differ in marker.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any

from harvestlab.palette import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    IN_TURN,
    INDIGO,
    OLIVE,
    ORANGE,
    PINK,
    PURPLE,
    RED,
    SKY,
    TEAL,
    WINE,
)
from harvestlab.report.charts import Line

STYLES = {
    "rca_rl": (BLUE, "o"),
    "rca_rl_elk": (RED, "<"),
    "rca_rl_clk": (GREEN, ">"),
    "rca_rl_eclk": (SKY, "p"),
    "rca_rl_m": (SKY, "h"),
    "rca_rl_mp": (BLUE, "H"),
    "oca_ol": (ORANGE, "v"),
    "rca_ol": (SKY, "^"),
    "oca_ol_sa": (RED, "d"),
    "rca_ol_sa": (GREEN, "D"),
    "rca_ola_a": (PINK, "s"),
    "lyapunov": (OLIVE, "X"),
    "greedy": (WINE, "1"),
    "fixed_fraction": (TEAL, "2"),
    "two_piece": (PURPLE, "3"),
    "maximin": (OLIVE, "4"),
    "dqn": (ORANGE, "s"),
    "ppo": (GREEN, "^"),
    "td3": (RED, "v"),
    "sac": (PINK, "D"),
    "dp_learn": (INDIGO, "P"),
    "dp_learn_m": (PURPLE, "P"),
    "dp_learn_daily": (RED, "P"),
    "dp_learn_light": (BLACK, "P"),
    "water_level": (INDIGO, "v"),
    "ewma_mpc": (ORANGE, "D"),
    "wcma_mpc": (GREEN, "d"),
    "lq_tracker": (OLIVE, "s"),
    "q_learning": (TEAL, "X"),
    "fixed_interval": (GREY, "s"),
    "thresholds": (ORANGE, "X"),
    "best_effort": (ORANGE, "o"),
    "age_threshold": (RED, "s"),
    "opt": (BLACK, "*"),
    "iid_opt": (TEAL, "+"),
    "opt_elk": (WINE, "*"),
    "opt_clk": (OLIVE, "*"),
    "opt_eclk": (INDIGO, "*"),
    "offline": (GREY, "*"),
    # For lines that are no scheme's, such as a harvest, a battery's level or a purchase.
    "chosen": (GREEN, "8"),
    "given": (PURPLE, "*"),
    "warm": (ORANGE, "."),
    "dark": (BLACK, "."),
    "cool": (BLUE, "."),
}
MARKERS = "osD^v<>ph"
# For users' schemes.
SPARE = [(colour, m) for m in MARKERS for colour in IN_TURN if (colour, m) not in STYLES.values()]
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
Look = dict[str, Any]


def styles_of(schemes: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Each scheme's colour and marker. A user's follow from its name, unless those are taken."""
    styles: dict[str, tuple[str, str]] = {}
    for scheme in sorted(set(schemes)):
        first = zlib.crc32(scheme.encode()) % len(SPARE)
        spare = min(SPARE[first:] + SPARE[:first], key=list(styles.values()).count)
        styles[scheme] = STYLES.get(scheme, spare)
    return styles


def _shade(share: float) -> Any:
    """From blue to red, darkened to show on white."""
    from matplotlib import colormaps

    return tuple(0.85 * part for part in colormaps["turbo"](0.1 + 0.8 * share)[:3])


def looks_of(lines: Sequence[Line], for_print: bool, colours: Sequence[Any]) -> dict[str, Look]:
    """Each line's look, by label. Any `colours` are taken in turn.

    A scheme's variants differ in their dashes or, if they are the subject, in colour and marker.
    In print all lines differ in their dashes, so that they do in grey too.
    """
    styles = styles_of(line.scheme for line in lines)
    named = {line.label: line for line in lines}
    joined = [line for line in named.values() if line.kind in ("points", "curve")]
    looks = {}
    for turn, line in enumerate(named.values()):
        colour, marker = styles[line.scheme]
        variants = [own.label for own in joined if own.scheme == line.scheme]
        dashes = turn * for_print
        if line.label in variants and len(variants) > 1:
            if len(variants) == len(joined) or len(variants) > len(DASHES):
                place = variants.index(line.label)
                colour = _shade(place / (len(variants) - 1))
                marker = MARKERS[place % len(MARKERS)]
            else:  # the same in every figure, whichever order its lines have
                dashes = sorted(variants).index(line.label)
        looks[line.label] = {
            "color": colours[turn % len(colours)] if colours else colour,
            "marker": marker,
            "linestyle": DASHES[dashes % len(DASHES)],
            # Open markers let coinciding lines both show.
            "fillstyle": "none" if for_print or dashes % 2 else "full",
        }
    return looks


SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def as_power(value: float) -> str:
    """Such as 10⁻⁵, after any factor."""
    digits, exponent = f"{value:.5e}".split("e")
    return f"{float(digits):g}×10{str(int(exponent)).translate(SUPERSCRIPTS)}".removeprefix("1×")

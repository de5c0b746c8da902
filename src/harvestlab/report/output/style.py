"""One colour and marker for each scheme, everywhere.

Schemes that share a colour differ in marker, and do not meet in a shipped sweep.
"""

import zlib
from collections.abc import Collection

from harvestlab.palette import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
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
    "iid_opt": (BLACK, "+"),
    "opt_elk": (WINE, "*"),
    "opt_clk": (OLIVE, "*"),
    "opt_eclk": (INDIGO, "*"),
    "offline": (GREY, "*"),
    "training": (BLUE, "o"),  # the parts of a trace
    "scored": (RED, "o"),
    "harvest": (ORANGE, "o"),  # on a typical day
    "battery": (BLACK, "o"),
    "spent": (BLUE, "o"),
}
ON_TIME_COLOURS = {  # from each percentage on
    0: "#B35806",
    50: "#E08214",
    80: "#FDB863",
    95: "#FEE8C8",
    99: "#9ECAE1",
    99.9: "#4292C6",
}
SPARE_COLOURS = (TEAL, PURPLE, WINE, OLIVE, INDIGO)
SPARE_MARKERS = "osD^v<>ph"


def styles_of(schemes: Collection[str]) -> dict[str, tuple[str, str]]:
    """Each scheme's colour and marker.

    A user's has the colour of its name, unless that is taken.
    """
    styles = {scheme: STYLES[scheme] for scheme in schemes if scheme in STYLES}
    for scheme in sorted(set(schemes) - set(styles)):
        first, marker = divmod(zlib.crc32(scheme.encode()) % 45, len(SPARE_MARKERS))
        colours = SPARE_COLOURS[first:] + SPARE_COLOURS[:first]
        used = {c for c, _ in styles.values()}
        styles[scheme] = min(colours, key=used.__contains__), SPARE_MARKERS[marker]
    return styles

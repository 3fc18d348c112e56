"""Draw the system and its time line into docs/system.svg: `python docs/draw_system.py`."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.patches import FancyBboxPatch, Rectangle

STYLE = {
    # These fonts come with Matplotlib, and the salt fixes the ids, so the file never varies.
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 11,
    "svg.fonttype": "path",
    "svg.hashsalt": "mcsim",
    "lines.linewidth": 0.9,
    "patch.linewidth": 0.9,
}
Position = tuple[float, float]
Colours = tuple[str, str]  # of a line and a fill
UPLINK = ("#1f5f9e", "#dcebf8")
BROADCAST = ("#b4500f", "#fce6d2")
COMPUTING = ("#2b7040", "#dff1e1")
DEVICE = ("black", "#f3f3f3")

# Positions are in tenths of an inch.
WIDTH, HEIGHT = 76, 45
USER_1_X, RELAY_X, USER_2_X = 8, 38, 68
SLOT_EDGES = (10.5, 24, 37.5, 53, 72.5)
ROWS = {"User 1": 21.2, "User 2": 17, "Relay": 12.8, "Edge server": 8.6}
AXIS_Y = 3.2


def label(x: float, y: float, text: str, **style: Any) -> None:
    plt.text(x, y, text, **{"ha": "center", "va": "center_baseline"} | style)


def arrow(start: Position, end: Position, colour: str = "black", heads: str = "-|>") -> None:
    style = {"arrowstyle": heads, "color": colour, "shrinkA": 0, "shrinkB": 0}
    plt.annotate("", end, start, arrowprops=style)


def box(x: float, y: float, width: float, text: str, colours: Colours) -> None:
    line, fill = colours
    corner = (x - width / 2, y - 2.6)
    shape = FancyBboxPatch(corner, width, 5.2, "round,pad=0,rounding_size=0.7", ec=line, fc=fill)
    plt.gca().add_patch(shape)
    label(x, y, text)


def antenna(x: float, y: float) -> None:
    plt.plot([x, x], [y, y + 2.2], color="black")
    plt.fill([x, x - 1, x + 1], [y + 2.2, y + 3.6, y + 3.6], ec="black", fc="white")


def draw_user(number: int, x: float) -> None:
    box(x, 37.4, 12, f"User {number}", DEVICE)
    antenna(x, 40)
    label(x, 32.9, f"Task of $L_{number}$ bits")
    label(x, 30.7, "CPU speed $F_u$")

    towards_relay = 1 if x < RELAY_X else -1
    at_user = x + 7.2 * towards_relay
    at_relay = RELAY_X - 7.2 * towards_relay
    middle = (at_user + at_relay) / 2
    arrow((at_user, 38.6), (at_relay, 38.6), UPLINK[0])
    label(middle, 40.3, f"$h_{{{number},f}}$ in slot {number}", color=UPLINK[0])
    arrow((at_relay, 36.2), (at_user, 36.2), BROADCAST[0])
    label(middle, 34.5, f"$h_{{{number},b}}$ in slot 3", color=BROADCAST[0])


def draw_relay() -> None:
    box(RELAY_X, 37.4, 12, "Relay", DEVICE)
    antenna(RELAY_X, 40)
    plt.plot([RELAY_X, RELAY_X], [34.8, 33.6], color="black")
    box(RELAY_X, 31, 12, "", COMPUTING)
    label(RELAY_X, 32.1, "Edge server")
    label(RELAY_X, 29.9, "CPU speed $F_r$")


def bar(row: str, first_slot: int, last_slot: int, text: str, colours: Colours) -> None:
    line, fill = colours
    start = SLOT_EDGES[first_slot - 1]
    end = SLOT_EDGES[last_slot]
    plt.gca().add_patch(Rectangle((start, ROWS[row] - 1.6), end - start, 3.2, ec=line, fc=fill))
    label((start + end) / 2, ROWS[row], text, size=10)


def draw_time_line() -> None:
    for row, y in ROWS.items():
        label(SLOT_EDGES[0] - 1, y, row, ha="right")
    for slot in (1, 2, 3, 4):
        start, end = SLOT_EDGES[slot - 1 : slot + 1]
        label((start + end) / 2, 24.8, f"Slot {slot}")
        arrow((start, 5.2), (end, 5.2), "0.35", heads="<->")
        label((start + end) / 2, 5.4, rf"$\tau_{slot}$", size=12, backgroundcolor="white")
    plt.vlines(SLOT_EDGES, AXIS_Y, 26, color="0.65", linewidth=0.6, linestyle=":", zorder=0)

    bar("User 1", 1, 1, "sends $L_1$ bits at $P_1$", UPLINK)
    bar("User 2", 2, 2, "sends $L_2$ bits at $P_2$", UPLINK)
    bar("Relay", 3, 3, "broadcasts $m$ bits at $P_r$", BROADCAST)
    bar("User 1", 4, 4, r"computes $m = (1 - \alpha_2) L_2$ bits", COMPUTING)
    bar("User 2", 4, 4, r"computes $m = (1 - \alpha_1) L_1$ bits", COMPUTING)
    bar("Edge server", 3, 4, r"computes $\alpha_1 L_1 + \alpha_2 L_2$ bits", COMPUTING)

    start, deadline = SLOT_EDGES[0], SLOT_EDGES[-1]
    arrow((start, AXIS_Y), (deadline + 2.5, AXIS_Y))
    plt.vlines(SLOT_EDGES, AXIS_Y - 0.5, AXIS_Y + 0.5, color="black")
    plt.vlines(deadline, AXIS_Y, 26, color="black", linewidth=1.4)
    label(start - 1, AXIS_Y, "Time", ha="right")
    label(start, AXIS_Y - 1.8, "0")
    label(deadline + 1, AXIS_Y - 1.8, "Deadline $T$", ha="right")


def main() -> None:
    plt.style.use(["default", STYLE])
    figure = plt.figure(figsize=(WIDTH / 10, HEIGHT / 10), facecolor="white")
    figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(0, HEIGHT)).set_axis_off()
    draw_user(1, USER_1_X)
    draw_user(2, USER_2_X)
    draw_relay()
    draw_time_line()
    figure.savefig(Path(__file__).with_name("system.svg"), metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()

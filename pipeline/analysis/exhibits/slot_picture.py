"""The chart of a schedule: who is lit when, and by which satellite."""

from collections import Counter, defaultdict

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ...core.text import shortened
from ...record.columns import Row

_MOST_NAMED = 20


def draw_slots(panel: Axes, row: Row, name_length: int) -> None:
    """A bar for each link of each slot. The satellites that share a UE share its height."""
    boxes, start = defaultdict(list), 0.0
    for slot in row["slots"]:
        end, n_drawn = start + 100 * slot["share"], Counter[int]()
        n_links = Counter(link["ue"] for link in slot["links"])
        for link in slot["links"]:
            height = 0.8 / n_links[ue := link["ue"]]
            top, n_drawn[ue] = ue - 0.4 + n_drawn[ue] * height, n_drawn[ue] + 1
            corners = [(start, top), (end, top), (end, top + height), (start, top + height)]
            boxes[link["satellite"]].append(corners)
        start = end
    colours, keys = colormaps["tab10" if len(boxes) <= 10 else "tab20"], []
    for number, (satellite, own) in enumerate(sorted(boxes.items())):
        name = shortened(row["satellites"][satellite]["name"], name_length)
        colour = colours(number % colours.N)
        keys.append(PolyCollection(own, color=colour, linewidth=0.1, label=name))
        panel.add_collection(keys[-1])
    if len(row["slots"]) <= 60:
        ends = 100 * np.cumsum([slot["share"] for slot in row["slots"]])
        panel.vlines(ends, -1, len(row["ues"]), color="#BBBBBB", linewidth=0.4, zorder=0)
    panel.set(xlim=(0, 100), xlabel=f"Time in the frame (%), in {len(row['slots']):,} slots")
    panel.grid(visible=False)
    if len(boxes) <= _MOST_NAMED:
        names = [str(each.get_label()) for each in keys]  # given apart, as _name would be left out
        panel.legend(
            keys, names, title="lit by", fontsize=7, loc="upper left", bbox_to_anchor=(1, 1)
        )

"""The largest task whose median energy fits a budget, against the deadline."""

import mcsim

rows = mcsim.find(
    "task_bits",
    between=("10 kbit", "1 Mbit"),
    target={"median": "10 mJ"},
    deadline="0.4:1.2:0.1",
    trials=1e5,
)
print(rows)
axes = rows.plot(style="ieee")
axes.set_ylabel("Largest task within 10 mJ (kbit)")
axes.figure.savefig("largest_task.pdf")

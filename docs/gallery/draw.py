"""Draw the images of docs/figures.md and the README: `python docs/gallery/draw.py`."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import mcsim

HERE = Path(__file__).parent
DEADLINES = "0.4:1.2:0.1"


def run(**settings: Any) -> mcsim.Results:
    return mcsim.run(**{"deadline": DEADLINES, "trials": 1e5, "quiet": True} | settings)


def save(axes: Any, path: Path, pixels: int = 600) -> None:
    """With a palette, which keeps the repository small."""
    figure, image = np.ravel(axes)[0].figure, io.BytesIO()
    figure.savefig(image, dpi=pixels / figure.get_figwidth())
    Image.open(image).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(path)


def main() -> None:
    paper = run(trials=1e6, keep="summary")
    save(paper.plot(), HERE.parent / "energy.png", 1200)
    capped = run(deadline="0.7:1.2:0.1", user_peak_power="20dBm", relay_peak_power="20dBm")
    powers = run(deadline=0.8, user_peak_power="10dBm:30dBm:5dB", fading="rician:3")
    grid = run(relay_cpu="0.3GHz:1.2GHz:0.1GHz", trials=1e4)
    priced = run(delay_weight="log:1mW:1W:13", deadline="inf", dvfs="all")
    figures = {
        "energy": (paper, {}),
        "runs": ([paper, run(dvfs="all")], {"labels": ["Fixed", "DVFS"], "scheme": "proposed"}),
        "mean": (capped, {"statistic": "mean"}),
        "outage": (powers, {"kind": "outage"}),
        "cdf": (paper, {"kind": "cdf", "deadline": 0.7}),
        "distribution": (paper, {"kind": "distribution", "deadline": 0.7}),
        "breakdown": (run(fading="nakagami:3"), {"kind": "breakdown", "scheme": "proposed"}),
        "convergence": (run(deadline=0.7), {"kind": "convergence"}),
        "saving": (grid, {"kind": "map"}),
        "best": (grid, {"kind": "map", "statistic": "best"}),
        "saved": (run(scheme="proposed,relay,local,equal-time"), {"kind": "saving"}),
        "split": (paper, {"kind": "split"}),
        "by": (run(distance=[10, 20, 30], scheme="proposed,relay"), {"by": "distance"}),
        "power": (paper, {"statistic": "power_relay_median"}),
        "delay": (priced, {"kind": "delay"}),
        "tradeoff": (priced, {"kind": "tradeoff"}),
    }
    for name, (results, keywords) in figures.items():
        save(mcsim.plot(results, style="ieee", **keywords), HERE / f"{name}.png")


if __name__ == "__main__":
    main()

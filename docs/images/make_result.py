"""Draws the README's picture from the built-in run: python docs/images/make_result.py"""

import json
import tempfile
from io import BytesIO
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import fahad_hil
from fahad_hil import report

with tempfile.TemporaryDirectory() as scratch:
    run = fahad_hil.run(out=Path(scratch, "run"), report=False)
    observations = fahad_hil.load(run)
    truth_deg = json.loads((run.run_dir / "run.json").read_text(encoding="utf-8"))["truth_deg"]

figure = Figure((10.4, 4.3), dpi=140, layout="constrained")
array, sky = figure.subplots(1, 2, width_ratios=[1.15, 1])
report.plot_virtual_array(array, observations)
array.set_title(f"One receiver, {len(observations.positions_m)} antenna positions", pad=26, loc="left")
report.plot_spectrum(sky, observations, run.result, truth_deg)
sky.set_title(f"Three simulated sources, from {run.captures} captures", pad=26, loc="left")

png = BytesIO()
figure.savefig(png, format="png")
# A palette makes the file much smaller.
small = Image.open(png).convert("RGB").quantize(255, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
small.save(Path(__file__).with_name("result.png"), optimize=True)

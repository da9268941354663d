"""How faithfully a dual-layer display shows a faint grating, from 0.1 to 100 cd/m²."""

import numpy as np

import duolux

CONTRAST = 0.005

display = duolux.load_display("fimi")
splitter = duolux.Splitter(display)
wave = np.sin(np.arange(display.front.width) * 2 * np.pi / 64)

for mean_cd_m2 in (0.1, 1, 10, 100):
    light = np.tile(mean_cd_m2 * (1 + CONTRAST * wave), (display.front.height, 1))
    splitter.reset()
    row = duolux.emulate(display, splitter.split(light)).mean(axis=(0, 2), dtype=float)
    contrast = 2 * np.mean(row * wave) / row.mean()
    print(
        f"asked {mean_cd_m2:5} cd/m2 at {CONTRAST:.2%}, shown {row.mean():7.3f} at {contrast:.2%}"
    )

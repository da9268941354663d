"""Split one frame, and see what a photometer would read off the display."""

import numpy as np

import duolux

display = duolux.load_display("hdr47")
light = np.full((display.front.height, display.front.width), 0.05, np.float32)
light[510:570, 930:990] = 2000

print("halo   patch  100 px away   LEDs")
for halo in (0.2, 0.5, 0.8):
    drive = duolux.Splitter(display, f"perceptual:halo={halo}").split(light)
    shown = duolux.emulate(display, drive)
    watts = drive.back.sum() / (2**display.leds.bits - 1) * display.leds.watts_each
    print(f"{halo:4} {shown[540, 960, 1]:7.0f} {shown[540, 1090, 1]:12.2f} {watts:4.0f} W")

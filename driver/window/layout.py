"""The parts of the window, in points."""

from typing import NamedTuple

from duolux.driver.window.canvas import Box

SIZE, SMALLEST = (1360, 836), (960, 640)
_BAR, _SIDEBAR, _LEGEND, _GRAPHS, _CAPTION = 46, 288, 62, 125, 56


class Layout(NamedTuple):
    window: Box
    bar: Box
    stage: Box
    legend: Box
    graphs: Box
    sidebar: Box


def lay_out(width: float, height: float, *, panels: bool, caption: bool = False) -> Layout:
    window, nothing = Box(0, 0, width, height), Box(0, 0, 0, 0)
    if not panels:
        stage = Box(0, 0, width, max(height - _CAPTION * caption, 1))
        under = Box(0, stage.bottom, width, height - stage.bottom)
        return Layout(window, nothing, stage, under, nothing, nothing)
    stage = Box(0, _BAR, max(width - _SIDEBAR, 1), max(height - _BAR - _LEGEND - _GRAPHS, 1))
    legend = Box(0, stage.bottom, stage.width, _LEGEND)
    graphs = Box(0, legend.bottom, stage.width, _GRAPHS)
    sidebar = Box(stage.right, _BAR, _SIDEBAR, height - _BAR)
    return Layout(window, Box(0, 0, width, _BAR), stage, legend, graphs, sidebar)

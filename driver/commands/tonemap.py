"""Render a picture for an ordinary screen, or for a display's black and peak."""

import argparse
import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.files import replacing
from duolux.calibration.base.settings import add_flags, from_flags
from duolux.calibration.base.types import Light
from duolux.calibration.display.lattice import luminance_range
from duolux.calibration.display.profile_file import load_display
from duolux.calibration.standards.colour import BT709, Primaries, conversion, luminance_of
from duolux.driver.loop.options import SplitOptions
from duolux.driver.prepare.draw import shown_size
from duolux.driver.prepare.options import GradeOptions
from duolux.driver.prepare.preparer import PanelTarget, Preparer, graded
from duolux.driver.prepare.tone.headroom import MIDDLE_GREY, ORDINARY_SCREEN, display_white
from duolux.driver.prepare.tone.operators import (
    choose_tone,
    describe_operator,
    is_expansion,
    is_local,
    operators,
    print_operators,
)
from duolux.driver.prepare.tone.stills import detail_attenuation
from duolux.driver.reports import console, pictures
from duolux.driver.sources.frame import first_frame
from duolux.driver.sources.opening import open_source
from duolux.driver.sources.options import SourceOptions
from duolux.kernels.selection import open_backend

log = logging.getLogger(__name__)
_TILE_PX = (480, 400)
_MAX_ATTENUATION = 10.0


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="?", metavar="INPUT", help="a picture, or any source for its first frame")
    add("--out", type=Path, metavar="FILE", help=".png to look at; .exr or .npy in cd/m2")
    add(
        "--tone",
        action="append",
        dest="tones",
        metavar="NAME[:key=value,...]",
        help="the operator (default: auto); repeat it to choose the tiles of a sheet",
    )
    add("--display", metavar="D", help="a built-in name or a profile (default: an ordinary screen)")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--list", action="store_true", help="describe the operators, or those given by --tone")
    mode("--sheet", action="store_true", help="draw a labelled contact sheet of the operators")
    mode("--attenuation", action="store_true", help="map the detail that a global curve loses")
    console.add_json_flag(parser)
    add_flags(parser, GradeOptions, "exposure", without=("tone", "fit"))
    add_flags(parser, SplitOptions, "computing", without=("display", "method"))
    add_flags(parser, SourceOptions, "reading", without=("fps", "loop"))


def run(args: argparse.Namespace) -> None:
    chosen = [choose_tone(text) for text in args.tones or ()]
    if args.list:
        entries = [describe_operator(name) for name in [t.name for t in chosen] or operators()]
        (console.print_json if args.json else print_operators)(entries)
        return
    _check_arguments(args)
    job = _ToneJob(args)
    tones = [str(tone) for tone in chosen] or (job.all_tones() if args.sheet else ["auto"])
    report: dict[str, Any] = {"out": args.out, "tones": tones, **job.range._asdict()}
    if args.sheet:
        pictures.save_png(args.out, job.sheet(tones, Path(args.input).name))
    elif args.attenuation:
        pictures.save_png(args.out, job.attenuation(tones[0]))
    else:
        light = job.light(tones[0])
        job.save(args.out, light)
        luminance = luminance_of(light, job.primaries)
        report |= {"median_cd_m2": np.median(luminance), "max_cd_m2": luminance.max()}
    if args.json:
        console.print_json(report)
    else:
        log.info("wrote %s, for %.3g to %.0f cd/m2", args.out, *job.range)


def _check_arguments(args: argparse.Namespace) -> None:
    """Check the arguments before any slow work starts."""
    if args.input is None or args.out is None:
        raise DuoluxError("tonemap needs INPUT and --out FILE, or else --list")
    suffixes = (".png",) if args.sheet or args.attenuation else (".png", ".exr", ".npy")
    if args.out.suffix.lower() not in suffixes:
        raise DuoluxError(f"{args.out}: cannot write this format; use {' or '.join(suffixes)}")
    if args.out.exists() and Path(args.input).exists() and args.out.samefile(args.input):
        raise DuoluxError(f"{args.out}: this is the input; give --out another name")
    if len(args.tones or ()) > 1 and not args.sheet:
        raise DuoluxError("--tone is given more than once; keep one, or add --sheet")
    if args.attenuation and args.tones:
        if is_local(tone := choose_tone(args.tones[0])):
            raise DuoluxError(
                f"{tone.name} is local and has no curve; --attenuation needs a global one"
            )
        if is_expansion(tone):
            raise DuoluxError(f"{tone.name} expands; --attenuation needs a curve that compresses")


class _ToneJob:
    """Tone maps one frame for one display, and draws or saves the result."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.display = None if args.display is None else load_display(args.display)
        self.range = luminance_range(self.display) if self.display else ORDINARY_SCREEN
        self.primaries = (self.display and self.display.primaries) or BT709
        self.scale = from_flags(args, GradeOptions()).scale
        self.backend = args.backend or "auto"
        source_options = from_flags(args, SourceOptions())
        with closing(open_source(args.input, source_options, self.display)) as source:
            self.frame = first_frame(source, args.input)
        if self.display is None and self.frame.units == "display":
            # Patterns and DICOM have an HDR display's levels, too bright for this screen.
            self.frame = replace(self.frame, units="relative")

    def all_tones(self) -> list[str]:
        """The operators for a sheet. `specular` is only for SDR: it makes an HDR scene black."""
        return [name for name in operators() if name != "specular" or self.frame.units == "sdr"]

    def light(self, tone: str) -> Light:
        grading = GradeOptions(tone, self.scale)
        return graded(self.frame, self.range, self.primaries, grading, self.backend)

    def picture(self, light: Light) -> pictures.Picture:
        """Encode as sRGB: exact for an ordinary screen; for a display, a fixed-exposure preview."""
        black, peak = self.range
        if self.display is None:
            return pictures.srgb((light - black) / (peak - black))
        light = light @ conversion(self.primaries, BT709).T.astype(np.float32)
        return pictures.preview(light, (MIDDLE_GREY * display_white(self.range), peak))

    def sheet(self, tones: Sequence[str], name: str) -> pictures.Picture:
        """A contact sheet with one labelled tile for each tone."""
        size = shown_size(self.frame.size, _TILE_PX, "contain", self.frame.pixel_aspect)
        target = PanelTarget(size, 3, self.primaries, self.range)
        backend = open_backend(self.backend)
        tiles = []
        for tone in console.progress(tones, "operators"):
            preparer = Preparer(target, backend, GradeOptions(tone, self.scale, "cover"))
            tiles.append((tone, self.picture(preparer.on_host(self.frame))))
        screen = f"{self.display.name}, previewed" if self.display else "an ordinary screen"
        return pictures.sheet(tiles, title=f"{name} on {screen}")

    def attenuation(self, text: str) -> pictures.Picture:
        """A false-colour map of how much a global curve weakens small contrasts."""
        tone = choose_tone(text)
        exposes_itself = tone.name not in ("auto", "none")
        relative = exposes_itself and self.frame.units == "relative" and self.scale is None
        factors = detail_attenuation(tone, self.light("none"), self.range, relative)
        return pictures.false_colour(factors, 1, _MAX_ATTENUATION, "times weaker")

    def save(self, path: Path, light: Light) -> None:
        if path.suffix.lower() == ".png":
            pictures.save_png(path, self.picture(light))
            return
        light = np.clip(light, *self.range)
        with replacing(path) as scratch:
            if path.suffix.lower() == ".exr":
                _write_exr(scratch, light, self.primaries)
            else:  # An .npy cannot store its primaries, and is read as BT.709.
                with scratch.open("wb") as file:
                    np.save(file, light @ conversion(self.primaries, BT709).T.astype(np.float32))


def _write_exr(path: Path, light: Light, primaries: Primaries) -> None:
    import OpenEXR

    header = {
        "compression": OpenEXR.ZIP_COMPRESSION,
        "chromaticities": tuple(value for xy in primaries for value in xy),
        "whiteLuminance": 1.0,
    }
    path.touch()  # OpenEXR does not say why it could not open a file.
    OpenEXR.File(header, {"RGB": np.ascontiguousarray(light)}).write(str(path))

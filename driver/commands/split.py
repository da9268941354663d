"""Turn files into drives.

Each still is solved alone and written as STEM.npz, which holds the arrays `front` and `back`.
Beside it go STEM.front.png, STEM.back.png and, where the display has a control line, STEM.wire.png.
The frames of a video are solved in order, as STEM.000001.npz and so on.
"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.settings import add_flags, from_flags
from duolux.calibration.display.profile_file import load_display
from duolux.driver.loop.options import SplitOptions
from duolux.driver.prepare.options import GradeOptions
from duolux.driver.reports.console import add_json_flag, print_json, progress
from duolux.driver.sources.options import SourceOptions

if TYPE_CHECKING:
    from duolux.driver.loop.methods import Splitters
    from duolux.driver.sources.opening import Input
    from duolux.kernels.drive import Drive

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, folders or sequences")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_argument(
        "--frames", type=int, metavar="N", help="take at most this many frames of each input"
    )
    parser.add_argument("--no-png", action="store_true", help="write only the .npz files")
    add_json_flag(parser)
    add_flags(parser, SplitOptions, "display")
    add_flags(parser, GradeOptions, "picture")
    add_flags(parser, SourceOptions, "reading", without=["fps", "loop"])


def run(args: argparse.Namespace) -> int:
    from duolux.driver.loop.methods import Splitters
    from duolux.driver.outputs.drive_files import write_drive
    from duolux.driver.prepare.tone.operators import choose_tone
    from duolux.driver.sources.opening import named_inputs
    from duolux.kernels.selection import open_backend

    if args.frames is not None and args.frames < 1:
        raise DuoluxError(f"--frames={args.frames}: expected a whole number >= 1")
    if args.out.is_file():
        raise DuoluxError(f"{args.out}: this is a file; give --out a folder")
    split_options, grade_options = (
        from_flags(args, SplitOptions()),
        from_flags(args, GradeOptions()),
    )
    source_options = from_flags(args, SourceOptions())
    choose_tone(grade_options.tone)
    display = load_display(split_options.display)
    splitters = Splitters(display, split_options.method, open_backend(split_options.backend))
    report: list[dict[str, Any]] = []
    inputs = named_inputs(args.inputs, source_options.series)
    for stem, each in progress(inputs.items(), "splitting"):
        entry: dict[str, Any] = {"input": each.text, "files": []}
        report.append(entry)
        try:
            for suffix, drive in _drives(
                each, splitters, source_options, grade_options, args.frames
            ):
                written = write_drive(args.out, stem + suffix, display, drive, not args.no_png)
                entry["files"] += map(str, written)
        except DuoluxError as error:
            entry["error"] = str(error)
            log.error("%s", error)
    failed = sum("error" in entry for entry in report)
    if args.json:
        print_json(report)
    elif failed < len(report):
        print(f"Split {len(report) - failed} of {len(report)} inputs into {args.out}.")
    return 1 if failed else 0


def _drives(
    given: "Input",
    splitters: "Splitters",
    source_options: SourceOptions,
    grade_options: GradeOptions,
    max_frames: int | None,
) -> Iterator[tuple[str, "Drive"]]:
    """Yield (suffix for the file's stem, drive) for each frame."""
    from contextlib import closing
    from itertools import islice

    from duolux.driver.loop.methods import MissLog, asks_for_exact_light, is_stimulus
    from duolux.driver.prepare.preparer import Preparer
    from duolux.driver.sources.frame import good_frames

    text = given.text
    with closing(given.open(source_options, splitters.display)) as source:
        if (
            max_frames is None
            and not source.still
            and text.partition(":")[0] in ("demo", "pattern", "shm", "screen")
        ):
            raise DuoluxError(f"{text} never ends; give --frames")
        splitters.current.method.reset()
        preparer = Preparer(splitters.display, splitters.backend, grade_options)
        miss_log = MissLog(text)
        counts_all = asks_for_exact_light(splitters.display, splitters.chosen, grade_options.tone)
        for number, frame in enumerate(islice(good_frames(source, []), max_frames), 1):
            if number == 1:
                log.info("%s: %s", text, source.description)
            stimulus = is_stimulus(frame, text)
            splitter = splitters.select(stimulus=stimulus)
            count_misses = (stimulus or counts_all) and not miss_log.has_logged
            drive = splitter(preparer(frame, splitter.method.cells), count_misses=count_misses)
            miss_log.note(splitter.misses)
            yield "" if source.still else f".{number:06d}", drive

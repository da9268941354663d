"""A GPU reset. No software renderer has one, so the driver's report of it is made up."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from duolux import Splitter
from duolux.kernels.backends.gpu import backend_on
from duolux.kernels.backends.gpu.device import DeviceError

from tests.driver.outputs.receivers import UdpReceiver
from tests.kernels.backends.gpu.cuda.support import DISPLAYS, assert_same_drive
from tests.support import scene, small_led, write_profile
from tests.x_servers import desktop

DISPLAY, METHOD = DISPLAYS["projector"]
GUILTY_CONTEXT_RESET = 0x8253


@pytest.fixture
def contexts(gl):
    from duolux.kernels.backends.gpu.gl import context

    with context.keeping_current():
        yield context


def is_robust(context):
    from OpenGL import GL

    context.make_current()
    GL.glGetIntegerv(GL.GL_RESET_NOTIFICATION_STRATEGY, strategy := GL.GLint())
    return strategy.value == GL.GL_LOSE_CONTEXT_ON_RESET


def reset(context):
    """As a driver does, report it once."""
    reports = iter([GUILTY_CONTEXT_RESET])
    context._reset_status = lambda: next(reports, 0)


def test_a_headless_context_asks_to_be_told_of_a_reset(contexts):
    with closing(contexts.HeadlessContext(contexts.COMPUTE)) as context:
        assert is_robust(context)
        assert context._reset_status() == 0


def test_a_driver_without_robust_contexts_still_gives_one(contexts, monkeypatch):
    monkeypatch.setattr(contexts, "_EGL_LOSE_CONTEXT_ON_RESET", 0x1234)
    with (
        closing(contexts.HeadlessContext()) as context,
        closing(contexts.HeadlessContext(share=context)) as other,
    ):
        assert not is_robust(context)
        assert not is_robust(other)


def test_after_a_reset_the_cpu_solves_the_frame(contexts, monkeypatch, caplog):
    from duolux.kernels.backends.gpu.gl.compute import ComputeContext
    from duolux.kernels.backends.gpu.gl.device import GlDevice

    with closing(contexts.HeadlessContext(contexts.COMPUTE)) as context:
        device = GlDevice(ComputeContext(context))
        splitter = Splitter(DISPLAY, METHOD, backend_on(device))
        splitter.split(scene(DISPLAY.light_shape))
        reset(context)
        monkeypatch.setattr(device, "_launch", lambda *_: None)  # A lost context runs nothing.
        light = scene(DISPLAY.light_shape, 1)
        assert_same_drive(splitter.split(light), Splitter(DISPLAY, METHOD, "cpu").split(light))
        assert "the CPU carries on: OpenGL: the GPU was reset" in caplog.text
        with pytest.raises(DeviceError, match="the GPU was reset"):
            device.allocate(256)


def test_a_window_does_not_freeze_in_silence_after_a_reset(contexts):
    from duolux.kernels.backends.gpu.gl.textures import ArrayTexture

    codes = np.zeros(4, np.uint8)
    with closing(contexts.HeadlessContext()) as context, closing(ArrayTexture(codes)) as texture:
        reset(context)
        with pytest.raises(DeviceError, match="was reset; its windows are lost"):
            texture.load(codes)


def test_the_leds_go_dark_when_a_reset_takes_the_window(contexts, tmp_path):
    code = (
        "import sys; from itertools import chain, repeat\n"
        "from duolux.driver.cli import main\n"
        "from duolux.kernels.backends.gpu.gl import context\n"
        f"reports = chain(repeat(0, 90), repeat({GUILTY_CONTEXT_RESET}))\n"
        "context._reset_status_query = lambda: reports.__next__\n"
        "sys.exit(main(sys.argv[1:]))"
    )
    profile = write_profile(tmp_path / "small.toml", small_led())
    with desktop((640, 480), managed=False), UdpReceiver() as leds:
        flags = "--display", profile, "--backend", "reference", "--output", "windows"
        link = "--output", f"ddp:127.0.0.1:{leds.port}"
        command = [sys.executable, "-c", code, "run", "demo", *flags, *link]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
        lit = [any(frame) for frame in leds.ddp_frames_waiting()]
    assert ended.returncode != 0
    assert "the GPU was reset; its windows are lost" in ended.stderr.splitlines()[-1]
    assert any(lit)
    assert not lit[-1]

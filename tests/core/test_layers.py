import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "calibration": {"calibration"},
    "kernels": {"calibration", "kernels", "shaders"},
    "driver": {"calibration", "kernels", "shaders", "driver"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    found = {
        (str(path.relative_to(ROOT)), name.split(".")[1])
        for path in (ROOT / layer).rglob("*.py")
        for name in imported(path)
        if name.startswith("duolux.")
    }
    assert found
    assert not {each for each in found if each[1] not in MAY_IMPORT[layer]}


def test_a_plain_import_loads_no_compiler_decoder_or_gpu_library():
    code = "import sys, duolux; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    heavy = {"numba", "scipy", "cupy", "OpenGL", "glfw", "av", "pydicom", "OpenImageIO", "OpenEXR"}
    assert "numpy" in loaded
    assert not loaded & heavy


def test_the_kernels_refuse_their_short_name():
    run = subprocess.run([sys.executable, "-c", "import kernels"], cwd=ROOT, capture_output=True)
    assert b"duolux.kernels" in run.stderr

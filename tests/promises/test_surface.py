import pytest

from tests.promises import surface


@pytest.fixture(scope="module")
def facts():
    return surface.facts()


def test_nothing_that_was_promised_has_changed_or_gone(facts):
    broken = sorted(surface.recorded() - facts)
    assert not broken, "Users rely on these. Edit a line of surface.txt only to widen it."


def test_everything_public_is_on_record(facts):
    new = sorted(facts - surface.recorded())
    assert not new, "To promise these for good, run `python -m tests.promises.surface`."

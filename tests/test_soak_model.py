"""The soak's model must notice what it is there to notice."""

import time

import pytest

from soak.model import Register, Value

OLD, NEW = Value("old", 9), Value("new", 9)


@pytest.mark.parametrize("found", [None, OLD.bytes(), b"other"])
def test_an_acknowledged_write_cannot_be_lost(found):
    register = Register("key", OLD)
    register.wrote(NEW, acknowledged=True)
    with pytest.raises(AssertionError, match="key should be"):
        register.saw(found, time.monotonic())


def test_a_doubtful_write_may_show_late_and_cannot_then_be_undone():
    register = Register("key", OLD)
    register.wrote(NEW, acknowledged=False)
    for value in (OLD, NEW, NEW):
        register.saw(value.bytes(), time.monotonic())
    with pytest.raises(AssertionError):
        register.saw(OLD.bytes(), time.monotonic())

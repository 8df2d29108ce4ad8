"""What was public stays as it was. An addition passes; record it with the command in surface.py."""

from tests.contract.surface import current_lines, promised_lines


def test_nothing_that_was_promised_is_removed_or_changed():
    promised = promised_lines()
    assert len(promised) > 300
    assert sorted(promised - current_lines()) == []

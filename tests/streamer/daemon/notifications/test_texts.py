import re

from streamer.daemon.notifications.texts import about_weights
from streamer.wire.messages import MessageWarning
from tests.support.published import weights_of


def test_a_day_has_its_weights_changes_and_warnings_and_no_other_date():
    gap = MessageWarning("unrepaired_gap", "A", "A has a gap.")
    removed = MessageWarning("removed_symbol", "OLD", "Sell OLD.")
    split = MessageWarning("corporate_action", "B", "B split on 2025-03-04, not on 2025-03-07.")
    weights = {"A": 0.25, "B\nC": 0.5, "TINY": 1e-5, "NONE": 0.0}
    days = [
        weights_of(6, warnings=[gap, removed]),
        weights_of(7, weights=weights, cash=0.25, warnings=[gap, split]),
    ]
    notification = about_weights("crypto", days, {"A": 0.25, "OLD": 0.1})
    assert notification.body.splitlines() == [
        *("Weights of crypto for 2025-03-07:", "B\\nC 50.0%", "A 25.0%", "TINY under 0.1%"),
        *("Cash 25.0%", "", "Changes:", "B\\nC from 0.0% to 50.0%", "OLD from 10.0% to 0.0%"),
        *("TINY from 0.0% to under 0.1%", ""),
        *("Several days were caught up. These are the weights of the newest.", "", "Warnings:"),
        *("A has a gap.", "B split 3 days earlier, not on 2025-03-07.", "1 day earlier: Sell OLD."),
    ]
    assert set(re.findall(r"\d{4}-\d\d-\d\d", str(notification))) == {"2025-03-07"}

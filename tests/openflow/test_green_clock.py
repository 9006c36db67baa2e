from ryu.lib import hub

from cvsap_ryu.openflow.green_clock import GreenClock


def test_an_action_that_waits_or_fails_holds_up_no_other(caplog):
    clock, ran = GreenClock(), []

    def wait():
        clock.wait_until(lambda: "last" in ran, 5)
        ran.append("waited")

    for action in [wait] * 9 + [lambda: 1 / 0, lambda: ran.append("last")]:
        clock.later(0, action)
    assert clock.wait_until(lambda: len(ran) == 10, 5)
    assert ran == ["last"] + ["waited"] * 9
    assert "ZeroDivisionError" in caplog.text
    clock.later(0, lambda: ran.append("too late"))
    clock.stop()
    hub.sleep(0.01)
    assert "too late" not in ran

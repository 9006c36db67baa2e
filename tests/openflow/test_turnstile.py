from ryu.base.app_manager import RyuApp
from ryu.lib import hub

from cvsap_ryu.openflow.channel.turnstile import BACKLOG, Turnstile


def test_many_busy_connections_are_served_in_few_rounds_and_the_queue_stays_short():
    app, sizes, rounds = RyuApp(), [], 0
    Turnstile(app)
    app.register_handler(int, lambda event: sizes.append(app.events.qsize()))
    app.start()

    def connection():
        for number in range(20):
            app._send_event(number, None)

    for _ in range(500):
        hub.spawn(connection)
    while len(sizes) < 500 * 20:
        hub.sleep(0)
        rounds += 1
    app.stop()
    assert rounds < 50
    assert max(sizes) <= BACKLOG + 500

import threading

from beamctl.daemon.outbox import Outbox
from beamctl.protocol.connection import Limits
from beamctl.protocol.message import Message


class Link(list):
    cause, limits, send = None, Limits(), list.append


def test_a_full_outbox_says_how_many_replies_it_drops_and_keeps_the_state(caplog):
    outbox, link = Outbox(None, "trial", threading.Event()), Link()
    outbox.attach(link)
    outbox.send(state := Message("state", b"{}", retain=True))
    for number in range(1200):
        outbox.send(Message.of("reply", number))
    outbox.drain()
    assert len(link) == 1000 and state in link and link[-1].payload == b"1199"
    assert "201 replies were dropped" in caplog.text

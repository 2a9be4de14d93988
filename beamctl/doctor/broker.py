"""Whether a station's login really gets messages through its broker."""

import secrets
import time
from queue import Empty, SimpleQueue

from beamctl.doctor.finding import Finding
from beamctl.errors import BrokerError
from beamctl.protocol.broker import Broker
from beamctl.protocol.connection import Callbacks, Connection
from beamctl.protocol.dialer import Dialer
from beamctl.protocol.message import Message
from beamctl.protocol.topics import Topics

_WAIT_S, _ROUNDS = 2.0, 6
# A delayed acknowledgement takes 40 ms.
_STALL_S = 0.03


def check_broker(broker: Broker, topics: Topics) -> list[Finding]:
    """A broker grants subscriptions and takes messages that its rules then drop, so only a
    message that comes back proves anything."""
    token = secrets.token_hex(8)
    arrived: SimpleQueue[str] = SimpleQueue()
    stale: list[str] = []

    def receive(message: Message) -> None:
        if message.retain:
            stale.append(message.topic)
        elif message.body().get("id") == token:
            arrived.put(message.topic)

    # A running daemon answers the first, and it switches nothing.
    probes, times = [topics.request("status"), *[topics.response("doctor")] * _ROUNDS], []
    try:
        with Dialer(broker).dial(Callbacks(receive)) as link:
            link.subscribe(topics.request("#"), probes[-1])
            for topic in probes:
                started = time.perf_counter()
                link.send(Message.of(topic, {"id": token}))
                arrived.get(timeout=_WAIT_S)
                times.append(time.perf_counter() - started)
            late_s = _reply_time_s(link, broker, Message.of(probes[-1], {"id": token}), arrived)
    except BrokerError as error:
        mend = "Check that it runs, and the host, port, login and certificates in [mqtt]."
        return [Finding("fault", "broker", f"{error} {mend}")]
    except Empty:
        lost = probes[min(len(times), _ROUNDS)]
        text = f"a message on {lost} does not come back. Let this user read and write"
        return [Finding("fault", "broker", f"{text} {topics['#']} in the broker's access rules.")]
    typical_s = sorted(times)[len(times) // 2]
    findings = [Finding("ok", "broker", f"{broker}, a round trip takes {1000 * typical_s:.1f} ms")]
    if late_s > _STALL_S:
        mend = "Unless the network is that slow, put `set_tcp_nodelay true` in mosquitto.conf."
        slow = f"replies take {1000 * late_s:.0f} ms, except to beamctl's clients on Linux."
        findings.append(Finding("warning", "broker", f"{slow} {mend}"))
    for topic in stale:
        mend = f"Clear it: mosquitto_pub -r -n -t {topic!a}"
        findings.append(
            Finding("warning", "broker", f"a retained request is refused at each start. {mend}")
        )
    return findings


def _reply_time_s(
    link: Connection, broker: Broker, probe: Message, arrived: SimpleQueue[str]
) -> float:
    """As other programs see it. They are slow to acknowledge the broker's receipt for a request,
    and a broker without TCP_NODELAY holds the reply back until they have."""
    link.acknowledges_at_once, times = False, []
    link.unsubscribe(probe.topic)
    link.subscribe(answer := f"{probe.topic}/reply")
    with Dialer(broker).dial(Callbacks(lambda _: None)) as responder:
        for _ in range(_ROUNDS):
            link.send(probe)
            link.flush(_WAIT_S)
            started = time.perf_counter()
            responder.send(Message(answer, probe.payload))
            arrived.get(timeout=_WAIT_S)
            times.append(time.perf_counter() - started)
    return sorted(times)[len(times) // 2]

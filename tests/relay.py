"""A network path to a broker on loopback, which sees each MQTT packet and can drop it."""

import contextlib
import socket
import threading

PUBLISH, PUBACK = 3, 4


class Relay(contextlib.ExitStack):
    """`passes(packet, to_broker)` says whether a packet goes on. It may raise OSError to cut the
    connection. While `is_open` is false, every new connection is closed at once. A connection's
    two threads have the same name."""

    def __init__(self, broker_port, passes=lambda packet, to_broker: True, *, is_open=True):
        super().__init__()
        self.passes, self.is_open, self._broker_port = passes, is_open, broker_port
        self._server = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.callback(self._server.shutdown, socket.SHUT_RDWR)
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._server.accept()[0]
                threading.Thread(target=self._connect, args=[near], daemon=True).start()

    def _connect(self, near):
        with near, socket.socket() as far:
            if self.is_open and far.connect_ex(("127.0.0.1", self._broker_port)) == 0:
                back = threading.Thread(target=self._carry, args=[far, near, False], daemon=True)
                back.name = threading.current_thread().name
                back.start()
                self._carry(near, far, True)
                back.join()

    def _carry(self, source, sink, to_broker):
        with contextlib.suppress(OSError), source.makefile("rb") as stream:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while len(head := stream.read(2)) == 2:
                while head[-1] & 0x80 and (more := stream.read(1)):
                    head += more
                length = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:]))
                if self.passes(packet := head + stream.read(length), to_broker):
                    sink.sendall(packet)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class ForgetfulRelay(Relay):
    """After `forget`, the connections that are open carry nothing more, and stay open."""

    def __init__(self, broker_port):
        self._known, self._forgotten = set(), set()
        super().__init__(broker_port, self._is_remembered)

    def forget(self):
        self._forgotten |= self._known

    def _is_remembered(self, *_):
        self._known.add(name := threading.current_thread().name)
        return name not in self._forgotten


class ForgetfulByteRelay(ForgetfulRelay):
    """The same for any other protocol."""

    def _carry(self, source, sink, to_broker):
        with contextlib.suppress(OSError):
            while data := source.recv(4096):
                if self.passes(data, to_broker):
                    sink.sendall(data)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

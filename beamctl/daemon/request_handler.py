"""Turning each request into a call on the controller, and its outcome into a reply."""

import logging
from collections.abc import Callable
from typing import Any

from beamctl.control.controller import Controller
from beamctl.control.request_queue import Answer, Outcome, check_deadline, refusal_for
from beamctl.daemon.duplicates import Duplicates, key_of
from beamctl.daemon.prediction import Predictor
from beamctl.errors import RefusedError
from beamctl.protocol import requests
from beamctl.protocol.connection import Message
from beamctl.protocol.topics import ROOT, Topics
from beamctl.storage.schema import quoted, unknown

log = logging.getLogger(__name__)
_MOST_VERB = 64


class RequestHandler:
    def __init__(
        self, controller: Controller, topics: Topics, send: Callable[[Message], None]
    ) -> None:
        self._controller, self._topics, self._send = controller, topics, send
        self._duplicates, self._predictor = Duplicates(), Predictor(controller)
        self._verbs: dict[str, Callable[[dict[str, Any], Answer], None]] = {
            "select": self._select,
            "safe": lambda _, answer: controller.safe(answer),
            "steer": self._steer,
            "sequence": self._sequence,
            "status": self._status,
            "pattern": self._pattern,
            "reload": self._reload,
        }

    def receive(self, message: Message) -> None:
        verb = message.topic[len(self._topics.request("")) :][:_MOST_VERB]
        request_id, key = None, None

        def answer(outcome: Outcome) -> None:
            reply: dict[str, Any] = {"id": request_id, "ok": not isinstance(outcome, RefusedError)}
            if isinstance(outcome, RefusedError):
                reply["error"] = {"code": outcome.code, "message": outcome.message}
            else:
                reply |= outcome
            self._reply(message, verb, reply)
            if key is not None:
                self._duplicates.answered(key, reply)

        try:
            body: dict[str, Any] = {}
            try:
                body = requests.decode(message.payload)
                request_id = requests.take_id(body)
            except RefusedError:
                # Nothing in its payload can stand between an operator and safe.
                if verb != "safe":
                    raise
            if message.retain:
                raise RefusedError(
                    "retained", "a request from the broker's retained store is never obeyed"
                )
            if verb not in self._verbs:
                raise RefusedError("unknown_request", unknown("request", verb, self._verbs))
            # A pattern switches nothing, and its long answers would crowd out those that matter.
            if request_id is not None and verb not in ("safe", "pattern"):
                seen = key_of(verb, request_id, body)
                if self._duplicates.is_repeat(
                    seen, lambda reply: self._reply(message, verb, reply)
                ):
                    return
                key = seen
            self._verbs[verb](body, answer)
        except Exception as error:
            answer(refusal_for(error))

    def _reply(self, request: Message, verb: str, reply: dict[str, Any]) -> None:
        payload = Message.of("", reply).payload
        topics = [self._topics.response(verb)]
        if (asked := request.response_topic) and asked != topics[0] and self._may_answer_on(asked):
            topics.append(asked)
        for topic in topics:
            self._send(Message(topic, payload, correlation=request.correlation))
        outcome = (
            "ok" if reply["ok"] else f"{reply['error']['code']}: {reply['error']['message']!a}"
        )
        outcome += " (duplicate)" if "duplicate" in reply else ""
        level = logging.INFO if reply["ok"] else logging.WARNING
        log.log(level, "%s %r -> %s", quoted(verb), request.payload[:200], outcome)

    def _may_answer_on(self, topic: str) -> bool:
        """A sender must not borrow the daemon's rights to write requests or states."""
        own = topic.startswith(self._topics.response(""))
        return not {"#", "+"} & set(topic) and (own or not topic.startswith(("$", f"{ROOT}/")))

    def _select(self, body: dict[str, Any], answer: Answer) -> None:
        request = requests.parse(body, requests.Select)
        self._controller.select(request.beam, answer, request.deadline, request.at)

    def _steer(self, body: dict[str, Any], answer: Answer) -> None:
        request = requests.parse(body, requests.Steer)
        served = self._controller.served
        aim = served.aim(request.like, request.azimuth_deg, request.elevation_deg)
        self._controller.steer(aim, answer, request.deadline)

    def _sequence(self, body: dict[str, Any], answer: Answer) -> None:
        request = requests.parse(body, requests.Sequence)
        self._controller.sequence(
            request.dwells, request.passes, answer, request.deadline, request.at
        )

    def _pattern(self, body: dict[str, Any], answer: Answer) -> None:
        check_deadline(requests.parse(body, requests.Request).deadline)
        self._predictor.predict(answer)

    def _status(self, body: dict[str, Any], answer: Answer) -> None:
        check_deadline(requests.parse(body, requests.Request).deadline)
        answer(self._controller.supervisor.state)

    def _reload(self, body: dict[str, Any], answer: Answer) -> None:
        self._controller.reload(answer, requests.parse(body, requests.Request).deadline)

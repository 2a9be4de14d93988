"""Turning each MQTT request into an event for the controller, and its outcome into a reply."""

import hashlib
import json
import logging
import secrets
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from beamctl.control.handlers.base import check_deadline
from beamctl.daemon.history import History
from beamctl.daemon.shortening import with_fewer_events, without_lists, without_pictures
from beamctl.errors import RefusedError, quoted, unknown
from beamctl.protocol import requests, stamp
from beamctl.protocol.message import Message, encoded
from beamctl.protocol.replies import INTERNAL, Refusal, reply_body
from beamctl.protocol.requests import MODELS
from beamctl.protocol.topics import ROOT, Topics
from beamctl.runtime.runner import Answer, Runner, clock

log = logging.getLogger(__name__)
_MOST_VERB, _MOST_LOGGED = 64, 200
_MOST_PARSED = 64
_SAFE = requests.Safe()
_SHORTENINGS = {"pattern": without_pictures, "history": with_fewer_events}
_SORTED = json.JSONEncoder(sort_keys=True)


class RequestHandler:
    def __init__(
        self,
        runner: Runner,
        topics: Topics,
        send: Callable[[Message], None],
        online_s: Callable[[], float],
        history: History,
    ) -> None:
        self._history, self._clock_name = history, secrets.token_hex(4)
        self._runner, self._topics, self._send, self._online_s = runner, topics, send, online_s

    def receive(self, message: Message) -> None:
        verb = message.topic[len(self._topics.request("")) :][:_MOST_VERB]
        model, request_id = MODELS.get(verb), None

        def answer(body: dict[str, Any]) -> None:
            self._reply(message, verb, {"id": request_id} | body)

        try:
            body: dict[str, Any] = {}
            try:
                body = requests.decode(message.payload, (model or requests.Request).most_bytes)
                request_id = requests.take_id(body)
            except RefusedError:
                # Nothing in its payload can stand between an operator and safe.
                if verb != "safe":
                    raise
            if message.retain:
                raise RefusedError("retained", "a retained request is never obeyed")
            if verb == "safe":
                self._runner.request(requests.Safe.of(body) if body else _SAFE, answer)
            elif model is None:
                raise RefusedError("unknown_request", unknown("request", verb, MODELS))
            elif model is requests.Ping:
                answer(reply_body({"online_s": round(self._online_s(), 3)}))
            elif model is requests.History:
                check_deadline(asked := requests.parse(body, requests.History), time.time())
                answer(reply_body(self._history.report(asked.limit)))
            else:
                self._pass_on(verb, body, request_id, answer)
        except RefusedError as error:
            answer(reply_body(Refusal.of(error)))
        except Exception as error:
            log.error("a request failed", exc_info=error)
            answer(reply_body(INTERNAL))

    def _pass_on(
        self, verb: str, body: dict[str, Any], request_id: str | int | None, answer: Answer
    ) -> None:
        told, details = stamp.take_stamp(body), dict[str, Any](id=request_id)
        request, digest = _parsed(verb, _SORTED.encode(body))
        if told is not None and told.clock != self._clock_name:
            reply = {"id": request_id, "ok": True, stamp.KEY: [self._clock_name, clock()]}
            return self._send(Message.of(self._topics.response("ping"), reply))
        if told is not None:
            details |= {"asked_at": told.asked_s, "until": told.until_s}
        if request_id is not None and request.effect.takes_a_turn and request.is_remembered:
            details["key"] = f"{digest} {request_id!r}"
        return self._runner.request(request, answer, **details)

    def _reply(self, request: Message, verb: str, reply: dict[str, Any]) -> None:
        payload, shorten = encoded(reply), _SHORTENINGS.get(verb, without_lists)
        topics = [self._topics.response(verb)]
        if (asked := request.response_topic) and asked != topics[0] and self._may_answer_on(asked):
            topics.append(asked)
        for topic in topics:
            self._send(Message(topic, payload, False, None, request.correlation, shorten))
        error = reply.get("error")
        if error and "duplicate" not in reply:
            self._history.note_refusal(verb, error["code"], error["message"])
        outcome = f"{error['code']}: {error['message']!a}" if error else "ok"
        outcome += " (duplicate)" if "duplicate" in reply else ""
        level, text = logging.WARNING if error else logging.INFO, request.payload[:_MOST_LOGGED]
        log.log(level, "%s %r -> %s", quoted(verb), text, outcome)

    def _may_answer_on(self, topic: str) -> bool:
        """A sender must not borrow the daemon's rights to write requests or states."""
        own = topic.startswith(self._topics.response(""))
        return not {"#", "+"} & set(topic) and (own or not topic.startswith(("$", f"{ROOT}/")))


@lru_cache(_MOST_PARSED)
def _parsed(verb: str, body: str) -> tuple[requests.Request[Any], str]:
    """With a digest of both. Most requests differ only in their id, and checking one takes as long
    as the controller does."""
    digest = hashlib.blake2b(f"{verb} {body}".encode(), digest_size=16).hexdigest()
    return requests.parse(json.loads(body), MODELS[verb]), digest

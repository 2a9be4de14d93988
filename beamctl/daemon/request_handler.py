"""Turning each MQTT request into an event for the controller, and its outcome into a reply."""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from beamctl.control.request_queue import check_deadline
from beamctl.daemon.history import History
from beamctl.daemon.shortening import with_fewer_events, without_lists, without_pictures
from beamctl.errors import RefusedError, quoted, unknown
from beamctl.protocol import requests
from beamctl.protocol.message import Message, encoded
from beamctl.protocol.replies import Refusal, reply_body
from beamctl.protocol.topics import ROOT, VERBS, Topics
from beamctl.runtime.runner import Runner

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
        self._history = history
        self._runner, self._topics, self._send, self._online_s = runner, topics, send, online_s

    def receive(self, message: Message) -> None:
        verb = message.topic[len(self._topics.request("")) :][:_MOST_VERB]
        model, request_id = requests.MODELS.get(verb), None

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
                self._runner.request(_SAFE, answer)
            elif verb == "ping":
                answer(reply_body({"online_s": round(self._online_s(), 3)}))
            elif model is None:
                raise RefusedError("unknown_request", unknown("request", verb, VERBS))
            elif model is requests.History:
                check_deadline(asked := requests.parse(body, requests.History), time.time())
                answer(reply_body(self._history.report(asked.limit)))
            else:
                # A pattern switches nothing, and its long answers would crowd out the others.
                request, digest = _parsed(verb, _SORTED.encode(body))
                is_kept = request_id is not None and verb != "pattern"
                self._runner.request(
                    request, answer, f"{digest} {request_id!r}" if is_kept else None
                )
        except RefusedError as error:
            answer(reply_body(Refusal.of(error)))
        except Exception as error:
            log.error("a request failed", exc_info=error)
            answer(reply_body(Refusal("internal", "the daemon failed. Its log has the cause")))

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
def _parsed(verb: str, body: str) -> tuple[requests.Request, str]:
    """With a digest of both. Most requests differ only in their id, and checking one takes as long
    as the controller does."""
    digest = hashlib.blake2b(f"{verb} {body}".encode(), digest_size=16).hexdigest()
    return requests.parse(json.loads(body), requests.MODELS[verb]), digest

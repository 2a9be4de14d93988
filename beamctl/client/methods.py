"""The methods that send requests. Each is declared once, and both clients get it."""

import inspect
from collections.abc import Callable, Coroutine, Iterable
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, Protocol, cast, overload

from beamctl.protocol import requests
from beamctl.protocol.requests import Reply, Request

Arguments = ParamSpec("Arguments")
Body = dict[str, Any]


class _Awaits(Protocol):
    async def __aenter__(self) -> object: ...


class _Blocks(Protocol):
    def __enter__(self) -> object: ...


class Method(Generic[Arguments, Reply]):
    """`payload` turns a call's arguments into the request's."""

    def __init__(
        self, model: type[Request[Reply]], payload: Callable[Arguments, Body] | None = None
    ) -> None:
        self.model, self._payload = model, payload
        self.signature = inspect.signature(payload) if payload else _signature_of(model)

    def body(self, *arguments: Any, **keywords: Any) -> Body:
        """Only the daemon checks it. A default is left out, since an older daemon may not know
        its key."""
        if self._payload is not None:
            given = self._payload(*arguments, **keywords)
        else:
            given = self.signature.bind(*arguments, **keywords).arguments
        fields = self.model.model_fields
        return {k: v for k, v in given.items() if v is not None and v is not fields[k].default}

    if TYPE_CHECKING:

        @overload
        def __get__(
            self, client: _Awaits, owner: object
        ) -> Callable[Arguments, Coroutine[Any, Any, Reply]]: ...
        @overload
        def __get__(self, client: _Blocks, owner: object) -> Callable[Arguments, Reply]: ...
        def __get__(self, client: object, owner: object) -> Any: ...


def with_fields_of(model: Callable[Arguments, Request[Reply]]) -> Method[Arguments, Reply]:
    """A method whose arguments are the model's fields."""
    return Method(cast("type[Request[Reply]]", model))


def _signature_of(model: type[Request[Any]]) -> inspect.Signature:
    kinds = inspect.Parameter
    parameters = [
        kinds(
            name,
            kinds.POSITIONAL_OR_KEYWORD if field.kw_only is False else kinds.KEYWORD_ONLY,
            default=kinds.empty if field.is_required() else field.default,
            annotation=field.annotation,
        )
        for name, field in model.model_fields.items()
    ]
    return inspect.Signature(sorted(parameters, key=lambda parameter: parameter.kind))


def _sequence(
    steps: Iterable[tuple[str, float]],
    *,
    repeat: bool | int = False,
    at: float | None = None,
    deadline: float | None = None,
) -> Body:
    steps = list(steps)
    body: Body = {"steps": [{"beam": beam, "dwell_s": dwell_s} for beam, dwell_s in steps]}
    if len({dwell_s for _, dwell_s in steps}) == 1:
        # The short form fits more steps into a request's 4 KiB.
        body = {"steps": [beam for beam, _ in steps], "dwell_s": steps[0][1]}
    return body | {"repeat": repeat, "at": at, "deadline": deadline}


def _codes(
    attenuator_codes: Iterable[int] | None = None,
    phase_codes: Iterable[int] | None = None,
    *,
    element: int | None = None,
    at: float | None = None,
    deadline: float | None = None,
) -> Body:
    lists = {"attenuator_codes": attenuator_codes, "phase_codes": phase_codes}
    body: Body = {key: list(got) for key, got in lists.items() if got is not None}
    return body | {"element": element, "at": at, "deadline": deadline}


class RequestMethods:
    """In a subclass that has `_function`, each of these becomes a plain function."""

    select = with_fields_of(requests.Select)
    steer = with_fields_of(requests.Steer)
    sequence = Method(requests.Sequence, _sequence)
    codes = Method(requests.SetCodes, _codes)
    read = with_fields_of(requests.Read)
    sweep = with_fields_of(requests.Sweep)
    tune = with_fields_of(requests.Tune)
    track = with_fields_of(requests.Track)
    keep = with_fields_of(requests.Keep)
    forget = with_fields_of(requests.Forget)
    stop = with_fields_of(requests.Stop)
    stop_sequence = with_fields_of(requests.StopSequence)
    safe = with_fields_of(requests.Safe)
    release = with_fields_of(requests.Release)
    status = with_fields_of(requests.Status)
    history = with_fields_of(requests.History)
    pattern = with_fields_of(requests.Pattern)

    @staticmethod
    def _function(method: Method[..., Any]) -> Callable[..., Any]:
        raise NotImplementedError

    def __init_subclass__(cls) -> None:
        declared = vars(RequestMethods) if "_function" in vars(cls) else {}
        own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        for name, method in declared.items():
            if isinstance(method, Method):
                function: Any = cls._function(method)
                function.__name__, function.__qualname__ = name, f"{cls.__name__}.{name}"
                function.__doc__ = method.model.__doc__
                parameters = [own, *method.signature.parameters.values()]
                function.__signature__ = inspect.Signature(parameters)
                setattr(cls, name, function)

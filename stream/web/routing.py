"""How a public route is declared. The server and the OpenAPI description both read this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Handler


class WholeNumber(NamedTuple):
    """A query parameter that is a whole number."""

    name: str
    description: str
    default: int
    least: int
    most: int

    def read(self, request: web.Request) -> int:
        text = request.query.get(self.name, str(self.default))
        is_number = text.isascii() and text.isdigit() and len(text) < 12
        if not (is_number and self.least <= int(text) <= self.most):
            reason = f"{self.name} must be a whole number from {self.least} to {self.most}"
            raise web.HTTPBadRequest(text=reason)
        return int(text)


class Text(NamedTuple):
    """An optional query parameter that is text."""

    name: str
    description: str


@dataclass
class Route:
    """A decorator that makes a handler a public route."""

    path: str
    summary: str
    answer: object  # the type of a successful answer
    errors: Sequence[int] = ()  # the statuses that come with an `Error`
    query: Sequence[WholeNumber | Text] = ()
    body: object = None  # the type of the request's body; a route with one takes POST
    media_type: str = "application/json"  # of the answer
    failures: Mapping[int, str] = field(default_factory=dict)  # these come with an `answer`
    name: str = ""  # the operation id, which is the handler's name by default
    handler: Handler = field(init=False)

    @property
    def method(self) -> str:
        return "get" if self.body is None else "post"

    def __call__(self, handler: Handler) -> Handler:
        self.handler, self.name = handler, self.name or handler.__name__
        ROUTES.append(self)
        return handler


ROUTES: list[Route] = []

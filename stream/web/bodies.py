"""Reading a request's body, which may be compressed, within a limit."""

import asyncio
import zlib

from aiohttp import web
from aiohttp.http import HttpProcessingError

MAX_BODY_BYTES = 32 << 20
_PIECE_BYTES = 1 << 14  # unpacks to 16 MiB at most


async def read_body(request: web.Request, most_bytes: int = MAX_BODY_BYTES) -> bytes:
    """The whole body, unpacked. Raises 400 if it is damaged, and 413 if it is too large."""
    encoding = request.headers.get("Content-Encoding", "").strip().lower()
    if encoding in ("br", "zstd"):
        raise web.HTTPBadRequest(text=f"the body is in {encoding}; send it plain or in gzip")
    unpacker = _Unpacker(encoding) if encoding in ("gzip", "deflate") else None
    body, received = bytearray(), 0
    try:
        async for piece in request.content.iter_chunked(_PIECE_BYTES):
            received += len(piece)
            body += unpacker.unpack(piece) if unpacker else piece
            if (size := max(received, len(body))) > most_bytes:
                reason = f"the body is over {most_bytes >> 20} MiB when unpacked; split it"
                raise web.HTTPRequestEntityTooLarge(most_bytes, size, text=reason)
            await asyncio.sleep(0)
        if unpacker:
            unpacker.finish()
    except zlib.error:
        reason = f"the body's {encoding} data is cut short or damaged; compress and send it again"
        raise web.HTTPBadRequest(text=reason) from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise web.HTTPBadRequest(text="the body is cut short or damaged; send it again") from None
    return bytes(body)


class _Unpacker:
    """Unpacks gzip or deflate data, which may be several streams one after another."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._stream: zlib._Decompress | None = None

    def unpack(self, piece: bytes) -> bytearray:
        unpacked = bytearray()
        while piece:
            if self._stream is None or self._stream.eof:
                self._stream = zlib.decompressobj(self._window_bits(piece[0]))
            unpacked += self._stream.decompress(piece)
            piece = self._stream.unused_data
        return unpacked

    def finish(self) -> None:
        if self._stream and not self._stream.eof:
            raise zlib.error("the data is cut short")

    def _window_bits(self, first_byte: int) -> int:
        if self._encoding == "gzip":
            return 16 + zlib.MAX_WBITS
        # Some clients send deflate data without its header.
        return zlib.MAX_WBITS if first_byte & 0xF == zlib.DEFLATED else -zlib.MAX_WBITS

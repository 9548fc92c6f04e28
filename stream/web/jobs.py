"""Long calculations for routes, each in a process of its own so that scoring never waits."""

import asyncio
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from aiohttp import web

from stream.web.bodies import read_body

log = logging.getLogger(__name__)

T = TypeVar("T")

JOB_ERRORS = 400, 401, 403, 408, 413, 422, 429, 500, 503, 504  # of a route that runs a job
_WATCH_S = 0.05
_BLOCK_BYTES = 1 << 20


@dataclass(eq=False)
class JobRunner:
    """Runs one job at a time, in the order of the requests."""

    most_jobs: int = 4  # being received, waiting, running or being sent
    most_run_s: float = 300.0
    most_transfer_s: float = 60.0  # for the request's body, and again for the answer
    most_answer_bytes: int = 256 << 20
    jobs: int = 0
    process: subprocess.Popen[bytes] | None = None
    stopping: bool = False
    _running: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def answer(
        self, request: web.Request, function: Callable[..., Any], *arguments: Any
    ) -> web.StreamResponse:
        """Answers with the JSON of `function(request_body, *arguments)`, run in a new process.

        The function and its arguments are pickled in a thread, so they must not change meanwhile.
        Its module should not import the server. See `jobs_child` for how errors are answered.
        """
        if self.jobs >= self.most_jobs:
            reason = f"{self.most_jobs} studies are under way or waiting; try again later"
            raise web.HTTPTooManyRequests(text=reason, headers={"Retry-After": "5"})
        self.jobs += 1
        try:
            work = self._work(request, function, arguments)
            status, blocks = await self._while_connected(request, work)
            return await self._send(request, status, blocks)
        finally:
            self.jobs -= 1

    async def _while_connected(self, request: web.Request, work: Coroutine[Any, Any, T]) -> T:
        task = asyncio.create_task(work)
        try:
            while not (await asyncio.wait([task], timeout=_WATCH_S))[0]:
                if self.stopping or request.transport is None or request.transport.is_closing():
                    raise web.HTTPServiceUnavailable(text="the server is stopping")
            return task.result()
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def _work(
        self, request: web.Request, function: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> tuple[int, list[bytes]]:
        try:
            body = await asyncio.wait_for(read_body(request), self.most_transfer_s)
        except (TimeoutError, ConnectionError):
            raise web.HTTPRequestTimeout(text="the request's body did not arrive in time") from None
        async with self._running:
            self.process = process = _spawn()
            exchange = asyncio.create_task(
                asyncio.to_thread(self._exchange, process, (function, (body, *arguments)))
            )
            try:
                if not (await asyncio.wait([exchange], timeout=self.most_run_s))[0]:
                    reason = f"the study was ended after {self.most_run_s:g} s; use the command"
                    raise web.HTTPGatewayTimeout(text=reason)
                return exchange.result()
            finally:
                process.kill()
                await asyncio.gather(exchange, return_exceptions=True)
                self.process = None

    def _exchange(self, process: subprocess.Popen[bytes], job: object) -> tuple[int, list[bytes]]:
        assert process.stdin is not None
        assert process.stdout is not None
        with suppress(BrokenPipeError, ValueError), process:
            # The input stays open: its end tells the child that the server has gone.
            pickle.dump(job, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            status, size = map(int, process.stdout.readline().split())
            if size > self.most_answer_bytes:
                reason = f"the answer is over {self.most_answer_bytes:,} bytes; use the command"
                raise web.HTTPUnprocessableEntity(text=reason)
            blocks = [process.stdout.read(_BLOCK_BYTES) for _ in range(0, size, _BLOCK_BYTES)]
            if sum(map(len, blocks)) == size:
                return status, blocks
        raise web.HTTPInternalServerError(
            text=f"the study's process ended with status {process.returncode} and no answer"
        )

    async def _send(
        self, request: web.Request, status: int, blocks: list[bytes]
    ) -> web.StreamResponse:
        response = web.StreamResponse(status=status, headers={"Content-Type": "application/json"})
        response.content_length = sum(map(len, blocks))
        try:
            async with asyncio.timeout(self.most_transfer_s):
                await response.prepare(request)
                for block in blocks:
                    await response.write(block)
                    await asyncio.sleep(0)
                await response.write_eof()
        except (TimeoutError, ConnectionError):
            if request.transport:
                request.transport.abort()
        return response


JOBS = web.AppKey("jobs", JobRunner)


def add_jobs(app: web.Application) -> None:
    app[JOBS] = runner = JobRunner()

    async def stop(_: web.Application) -> None:
        runner.stopping = True

    app.on_shutdown.append(stop)


def _spawn() -> subprocess.Popen[bytes]:
    # The variables may hold the token and Kafka's passwords, and a job is given its settings.
    environment = {key: text for key, text in os.environ.items() if not key.startswith("GRIDRISK_")}
    environment |= {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    command = sys.executable, "-P", "-m", "stream.web.jobs_child"
    try:
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )
    except OSError as error:
        log.warning("Cannot start a study: %s", error)
        raise web.HTTPServiceUnavailable(text=f"cannot start a study: {error.strerror}") from None

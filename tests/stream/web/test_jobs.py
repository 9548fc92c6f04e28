"""The life of a job's process."""

import asyncio
import socket
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from aiohttp import ClientSession, web

from stream.web.common import json_errors
from stream.web.jobs import JOBS, add_jobs
from tests.support import jobs
from tests.support.processes import wait_until
from tests.support.requirements import needs
from tests.support.workers import embedded


@asynccontextmanager
async def server(**limits):
    async def run(request):
        return await app[JOBS].answer(request, getattr(jobs, request.match_info["job"]))

    app = web.Application(middlewares=[json_errors])
    app.router.add_post("/{job}", run)
    add_jobs(app)
    vars(app[JOBS]).update(limits)
    # Not aiohttp's test server, which cancels handlers on a disconnect as the real one does not.
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        async with ClientSession(f"http://127.0.0.1:{runner.addresses[0][1]}") as client:
            yield client, app[JOBS]
    finally:
        await runner.cleanup()


async def until(condition):
    await asyncio.to_thread(wait_until, condition, 20)


def answer_of(job, body="", **limits):
    async def ask():
        async with server(**limits) as (client, runner):
            response = await client.post(f"/{job}", data=body)
            assert runner.process is None
            return response.status, await response.json()

    return asyncio.run(ask())


def test_a_job_gives_way_and_gets_no_secrets(monkeypatch):
    monkeypatch.setenv("GRIDRISK_SERVER__TOKEN", "made-up")
    assert answer_of("look_around") == (200, {"nice": 19, "token": None})


def test_a_job_that_dies_overruns_or_says_too_much_is_an_error(tmp_path):
    status, body = answer_of("die")
    assert (status, "status 3" in body["error"]) == (500, True)
    assert answer_of("linger", str(tmp_path / "pid"), most_run_s=0.1)[0] == 504
    assert answer_of("look_around", most_answer_bytes=5)[0] == 422


def test_a_full_queue_refuses_and_clients_that_leave_free_it(tmp_path):
    async def scenario():
        async with server(most_jobs=2) as (client, runner):
            marks = [tmp_path / "first", tmp_path / "second"]
            asked = []
            for mark in marks:
                asked.append(asyncio.ensure_future(client.post("/linger", data=str(mark))))
                await until(lambda: runner.jobs == len(asked) and marks[0].exists())
            process, refused = runner.process, await client.post("/die")
            assert (refused.status, refused.headers["Retry-After"]) == (429, "5")
            for left in (1, 0):
                asked.pop().cancel()
                await until(lambda left=left: runner.jobs == left)
            assert (process.returncode, marks[1].exists()) == (-9, False)
            assert (await client.post("/look_around")).status == 200

    asyncio.run(scenario())


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_scoring_goes_on_during_a_study_and_the_study_ends_with_the_server(ending, tmp_path):
    needs(Path("/proc/thread-self/children").exists(), "/proc lists no children")
    # One long feeder, on which this request takes minutes.
    rows = [f"d{n},{'switch' if n % 2 else 'overhead'},n{n},n{n + 1},1" for n in range(1500)]
    tables = {
        "devices": ["id,kind,from_node,to_node,length_km", *rows],
        "loads": ["id,node,customers,average_kw", *(f"p{n},n{n},1,1" for n in range(1500))],
        "sources": ["id,node", "s,n0"],
    }
    for name, lines in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    body = '{"candidates": 0, "steps": 100}'
    head = f"POST /api/v1/plan/suggest HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}"
    with (
        embedded(tmp_path, tmp_path) as api,
        socket.create_connection(("127.0.0.1", api.port)) as client,
    ):
        client.sendall(f"{head}\r\n\r\n{body}".encode())
        children = Path(f"/proc/{api.process.pid}/task/{api.process.pid}/children")
        (child,) = wait_until(lambda: children.read_text().split())
        # Its second thread starts once it has the whole job.
        wait_until(lambda: len(list(Path(f"/proc/{child}/task").iterdir())) > 1)
        assert len(api.get("/api/v1/risk?limit=3")) == 3
        assert is_running(child)
        getattr(api.process, ending)()
        assert api.process.wait(10) == {"terminate": 0, "kill": -9}[ending]
        wait_until(lambda: not is_running(child), 10, "the study to end")

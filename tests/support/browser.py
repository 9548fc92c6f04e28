"""The built-in page in a real Chromium, served by a service that the test can reach into."""

import asyncio
import shutil
import threading
from contextlib import AsyncExitStack, contextmanager

from playwright.sync_api import expect, sync_playwright

from stream.web.server import serving

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
# As long as the page itself waits for a drawing. Only a test that fails ever waits this long.
TIMEOUT_MS = 120_000
expect.set_options(timeout=TIMEOUT_MS)
_QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET_FLAGS)


@contextmanager
def tab(browser, width=1366, height=768, **options):
    """A page that fails the test on a script error, a policy violation or a foreign request."""
    faults = []
    with browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        context.set_default_timeout(TIMEOUT_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
        yield page
    assert faults == []


class Served:
    """The service's routes on a thread of their own, because Playwright holds the main one."""

    def __init__(self, service, serve=serving):
        self.service, self._serve = service, serve
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._stack = AsyncExitStack()

    def __enter__(self):
        self._thread.start()
        self.url = self._wait(self._stack.enter_async_context(self._serve(self.service)))
        return self

    def __exit__(self, *_):
        self._wait(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def do(self, action, *args, **options):
        """Calls `action(service, ...)` between two requests."""

        async def call():
            return action(self.service, *args, **options)

        return self._wait(call())

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(120)

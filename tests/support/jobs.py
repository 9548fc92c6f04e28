"""Jobs that misbehave. A job's process must be able to import them."""

import os
import time
from pathlib import Path


def linger(body):
    Path(body.decode()).write_text(str(os.getpid()))
    time.sleep(60)


def die(body):
    os._exit(3)


def look_around(body):
    print("this is no part of the answer", flush=True)
    return {"nice": os.nice(0), "token": os.environ.get("GRIDRISK_SERVER__TOKEN")}

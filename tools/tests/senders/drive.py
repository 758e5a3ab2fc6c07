"""Streams a job with a real sender, with a hold, an override and a resume on the way.

Usage: drive.py grbl-streamer|bcnc PORT JOB
"""

import gettext
import importlib
import os
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Only a run that has failed waits this long.
PATIENCE_S = 300
LINES_BEFORE_HOLD = 300


def until(what: str, errors: list[str], test: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not test() and not errors:
        if time.monotonic() > deadline:
            raise TimeoutError(what)
        time.sleep(0.01)
    if errors:
        raise RuntimeError(f"before {what}: {errors}")
    print(what, flush=True)


def grbl_streamer(port: str, job: str) -> None:
    errors: list[str] = []
    seen: set[str] = set()

    def on_event(event: str, *data: Any) -> None:
        if event in ("on_error", "on_alarm"):
            errors.append(str(data))
        elif event == "on_read" and data[0].startswith("[GC:"):
            seen.add("modes")
        elif event == "on_rx_buffer_percent" and seen == {"modes"}:
            # Its opening queries are answered. It has no locks, so the job must start
            # from the thread that takes the answers.
            grbl.load_file(job)
            grbl.write("G4 P0")
            grbl.job_run()
            seen.add("started")

    grbl = importlib.import_module("grbl_streamer").GrblStreamer(on_event)
    grbl.setup_logging()
    grbl.cnect(port)
    until("connected", errors, grbl.is_connected)
    until("greeted", errors, lambda: grbl.gcode_parser_state_requested)
    grbl.poll_start()
    until("started", errors, lambda: "started" in seen)
    until("streaming", errors, lambda: grbl.current_line_number > LINES_BEFORE_HOLD)
    grbl.hold()
    until("held", errors, lambda: grbl.cmode == "Hold:0")
    # Its own override rewrites F words. It has no call for the real-time one.
    grbl.set_feed_override(True)
    grbl.request_feed(1500)
    grbl._iface.serialport.write(b"\x91" * 5)
    grbl.resume()
    until("resumed", errors, lambda: grbl.cmode == "Run")
    until("answered", errors, lambda: grbl.job_finished)
    until("done", errors, lambda: grbl.cmode == "Idle")
    grbl.disconnect()


def bcnc(port: str, job: str) -> None:
    """Drives the class that bCNC's window is built on, as the window's Run does."""
    root = Path(importlib.import_module("bCNC").__path__[0])
    sys.path += [str(root / part) for part in ("", "lib", "plugins", "controllers")]
    gettext.install("bCNC")
    importlib.import_module("Utils").loadConfiguration(True)
    cnc = importlib.import_module("CNC")
    sender = importlib.import_module("Sender").Sender()
    sender.disable = lambda: None
    shown = cnc.CNC.vars
    errors: list[str] = []
    received: list[str] = []

    def wait(what: str, test: Callable[[], object]) -> None:
        def look() -> object:
            while not sender.log.empty():
                kind, text = sender.log.get()
                if kind == sender.MSG_ERROR:
                    errors.append(text)
                received.append(text)
            return test()

        until(what, errors, look)

    sender.open(port, 115200)
    wait("connected", lambda: any(text.startswith("[GC:") for text in received))
    sender.gcode.load(job)
    sender.initRun()
    sender.gcode.compile(sender.queue)
    sender.queue.put((cnc.WAIT,))
    sender.queue.put((cnc.MSG, "end"))
    wait("streaming", lambda: received.count("ok") > LINES_BEFORE_HOLD)
    sender.feedHold()
    wait("held", lambda: shown["state"] == "Hold:0")
    shown["_OvFeed"], shown["_OvChanged"] = 110, True
    wait("overridden", lambda: shown["OvFeed"] == 110)
    sender.resume()
    wait("resumed", lambda: shown["state"] == "Run")
    wait("done", lambda: sender._msg == "end")
    sender.close()


def give_up(*failure: Any) -> None:
    """Ends the process, which the senders' threads would keep alive."""
    traceback.print_exception(*failure)
    os._exit(1)


if __name__ == "__main__":
    sys.excepthook = give_up
    name, port_path, job_path = sys.argv[1:]
    {"grbl-streamer": grbl_streamer, "bcnc": bcnc}[name](port_path, job_path)

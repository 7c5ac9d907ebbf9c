"""Plays a depositor in the demo: opens a link in Chromium, saves a picture, and presses the button.

python depositor.py LINK PICTURE.png PORT_FOR_CHROMEDRIVER
"""

import base64
import json
import os
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from typing import Any


def main(link: str, picture: str, port: str) -> None:
    def ask(method: str, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, method=method)
        with urllib.request.urlopen(request, timeout=120) as reply:
            return json.load(reply)["value"]

    def element(selector: str) -> str:
        [found] = ask("POST", f"{session}/element", {"using": "css selector", "value": selector}).values()
        return f"{session}/element/{found}"

    options = ["--headless", "--window-size=500,860", "--disable-background-networking", "--no-proxy-server"]
    options.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    if os.geteuid() == 0:
        options.append("--no-sandbox")
    wishes = {"goog:chromeOptions": {"args": options}, "timeouts": {"implicit": 60_000}}
    with subprocess.Popen(["chromedriver", f"--port={port}"], stdout=subprocess.DEVNULL) as driver:
        try:
            while driver.poll() is None:
                try:
                    ask("GET", "/status")
                    break
                except OSError:
                    time.sleep(0.1)
            session = "/session/" + ask("POST", "/session", {"capabilities": {"alwaysMatch": wishes}})["sessionId"]
            try:
                ask("POST", f"{session}/url", {"url": link})
                Path(picture).write_bytes(base64.b64decode(ask("GET", f"{session}/screenshot")))
                ask("POST", f"{element('button')}/click", {})
                print(ask("GET", f"{element('.notice')}/text"))
            finally:
                ask("DELETE", session)
        finally:
            driver.terminate()


if __name__ == "__main__":
    main(*sys.argv[1:])

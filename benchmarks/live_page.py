"""The live page in Chromium: from an entry in the browser to the frame that shows its result.

Chromium is driven over its bare debugging protocol. A test driver would copy every message of the
page, on the same cores.
"""

import asyncio
import json
import shutil
import statistics
import subprocess
import tempfile
import urllib.request
from contextlib import closing

from cases import EXAMPLE_2
from measure import duration, heading, judged, row

import pwlsym

_PLANTS = {"Example 2": EXAMPLE_2.equation, "README": "exp(-s)/(5s + 1)^2"}
_ROUNDS = 15
# Sets a widget to each value, and waits until the given source and text have changed and the page
# is painted. In between, the check on the plant and the formulas have time to come.
_TIMED = """async (widget, values, column, text) => {
  const models = [...Bokeh.documents[0].all_models], times = []
  const named = name => models.find(x => x.css_classes?.includes?.(name))
  const changes = [models.find(x => x.data?.[column]).properties.data]
  if (text) changes.push(named(text).properties.text)
  for (const value of values) {
    await new Promise(done => setTimeout(done, 1200))
    const arrivals = changes.map(x => new Promise(done => x.change.connect(() => done())))
    const start = performance.now()
    named(widget).value = value
    await Promise.all(arrivals)
    const arrived = performance.now()
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)))
    times.push([arrived - start, performance.now() - start])
  }
  return times
}"""


async def _evaluate(address: str, calls: list[tuple]) -> list[list[list[float]]]:
    from tornado.websocket import websocket_connect

    await asyncio.sleep(8)  # for the page to load
    link, found = await websocket_connect(address), []
    for number, arguments in enumerate(calls):
        expression = f"({_TIMED})(...{json.dumps(arguments)})"
        asked = {"expression": expression, "awaitPromise": True, "returnByValue": True}
        link.write_message(
            json.dumps({"id": number, "method": "Runtime.evaluate", "params": asked})
        )
        reply = await asyncio.wait_for(link.read_message(), 120)
        found.append(json.loads(reply)["result"]["result"]["value"])
    link.close()
    return found


def _time_in_browser(url: str, calls: list[tuple]) -> list[list[list[float]]]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = ["--headless", "--no-sandbox", "--no-proxy-server", "--window-size=1440,1040"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        flags += ["--remote-debugging-port=0", f"--user-data-dir={profile}"]
        command = [shutil.which("chromium") or "chrome", *flags, url]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as browser:
            try:
                host = next(x for x in browser.stderr if "ws://" in x).split("/")[2]
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                tabs = json.load(direct.open(f"http://{host}/json"))
                tab = next(tab for tab in tabs if tab["type"] == "page")
                return asyncio.run(_evaluate(tab["webSocketDebuggerUrl"], calls))
            finally:
                browser.terminate()


def live_page() -> None:
    heading("The live page", "plant", "change", "arrived", "painted", "target")
    for name, plant in _PLANTS.items():
        with closing(pwlsym.explore(pwlsym.Plant(plant))) as explorer:
            kp = explorer.design.pid.kp
            gains = [f"{kp * (1.05 + k / 30):.4g}" for k in range(_ROUNDS)]
            planes = (["kp and kd", "ki and kd", "kp and ki"] * _ROUNDS)[:_ROUNDS]
            calls = [("kp", gains, "circle x", "figures"), ("plane", planes, "cost")]
            found = _time_in_browser(explorer.url, calls)
        for change, times, most in zip(("a gain", "a 64 × 64 map"), found, (100, 300), strict=True):
            arrived, painted = (statistics.median(x) for x in zip(*times, strict=True))
            verdict = judged(f"{name}: {change}", painted, at_most=most, unit=" ms")
            row(name, change, duration(arrived / 1e3), *verdict)

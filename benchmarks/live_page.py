"""The live page in Chromium: from an entry in the browser to the frame that shows its result."""

import shutil
import statistics
from contextlib import closing

from cases import EXAMPLE_2
from measure import duration, heading, judged, row

import pwlsym

_PLANTS = {"Example 2": EXAMPLE_2.equation, "README": "exp(-s)/(5s + 1)^2"}
_ROUNDS = 9
# Sets a widget, and waits until a source with this column has new data and the page is painted.
_TIMED = """async ([widget, value, column]) => {
  const models = [...Bokeh.documents[0].all_models]
  const arrival = new Promise(done => models
    .filter(x => x.data?.[column]?.length)
    .forEach(x => x.properties.data.change.connect(() => x.data[column].length && done())))
  const start = performance.now()
  models.find(x => x.css_classes?.includes?.(widget)).value = value
  await arrival
  await new Promise(done => requestAnimationFrame(() => setTimeout(done)))
  return (performance.now() - start) / 1000
}"""


def _median_time(page, widget: str, values: list[str], column: str) -> float:
    times = []
    for value in values:
        page.wait_for_timeout(1500)  # until the check on the plant and the formulas are there
        times.append(page.evaluate(_TIMED, [widget, value, column]))
    return statistics.median(times)


def live_page() -> None:
    from playwright.sync_api import sync_playwright

    heading("The live page", "plant", "change", "time", "target")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for name, plant in _PLANTS.items():
            with closing(pwlsym.explore(pwlsym.Plant(plant))) as explorer:
                page = browser.new_page(viewport={"width": 1440, "height": 900})
                page.goto(explorer.url)
                page.locator(".formula svg").first.wait_for(timeout=60_000)
                kp = explorer.design.pid.kp
                gains = [f"{kp * (1.05 + k / 20):.4g}" for k in range(_ROUNDS)]
                planes = (["kp and kd", "ki and kd", "kp and ki"] * _ROUNDS)[:_ROUNDS]
                for change, time, most in (
                    ("a gain", _median_time(page, "kp", gains, "u"), 100),
                    ("a 64 × 64 map", _median_time(page, "plane", planes, "cost"), 300),
                ):
                    _, target = judged(f"{name}: {change}", 1e3 * time, at_most=most, unit=" ms")
                    row(name, change, duration(time), target)
                page.close()

"""The report in a real browser, at the width of a phone."""

import html
import json
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)

# Headless windows cannot be this narrow, but a frame can.
FRAME = """<!DOCTYPE html><link rel="icon" href="data:,"><pre id="found"></pre>
<script>
function measure(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  page.querySelectorAll("details").forEach(part => part.open = true);
  document.getElementById("found").textContent = JSON.stringify({
    sideways: root.scrollWidth - root.clientWidth,
    pictures: page.images.length,
    broken: [...page.images].filter(picture => !picture.naturalWidth).length,
    requests: frame.contentWindow.performance.getEntriesByType("resource").map(x => x.name),
  });
}
</script>
<iframe src="report.html" width="360" height="640" onload="measure(this)"></iframe>"""


def rendered(folder):
    (folder / "frame.html").write_text(FRAME)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = ["--headless", "--no-sandbox", "--no-proxy-server", "--enable-logging=stderr"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--dump-dom"]
        address = f"http://127.0.0.1:{server.server_port}/frame.html"
        command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", address]
        run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        server.shutdown()
    found = json.loads(html.unescape(re.search(r'id="found">(.*?)</pre>', run.stdout)[1]))
    return found | {"errors": [line for line in run.stderr.splitlines() if ":CONSOLE" in line]}


@pytest.mark.slow
@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_a_report_renders_on_a_phone(cli, tmp_path):
    flags = ("--delay=0.3", "--zones=0.3,0.6", "--kp=1,1.2,1.5", "--ki=1,1.4,2", "--limits=0,4")
    assert cli("report", "y' + y + 0.3*y^3 = u", *flags).code == 0
    found = rendered(tmp_path)
    assert found.pop("pictures") >= 8
    assert found == {"sideways": 0, "broken": 0, "requests": [], "errors": []}

    # The same look has to find each fault where there is one.
    (tmp_path / "report.html").write_text(
        '<p style="width: 900px">wide</p><img src="missing.png"><script>undefined()</script>'
    )
    assert all(rendered(tmp_path).values())

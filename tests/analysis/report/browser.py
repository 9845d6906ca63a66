"""Headless Chromium, on local files only."""

import html
import json
import os
import re
import shutil
import subprocess

from tests.needs import missing

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The report allows no script, so a page that frames it at each width does the measuring.
_PROBE = """<!doctype html><pre id="found"></pre>%s<script>
const boxes = [...document.querySelectorAll("iframe")];
onload = () => found.textContent = JSON.stringify(boxes.map(f => {
  const page = f.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(details => details.open = true);
  return {
    title: page.title,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    conclusion_bottom: page.querySelector("#conclusion").getBoundingClientRect().bottom,
    images: all("img").map(image => [image.naturalWidth, image.clientWidth]),
    cut_tables: all(".scroll").filter(box => box.scrollWidth > box.clientWidth).length,
    fetched: f.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
  };
}));
</script>"""


def inspect(page, widths, scratch):
    """Return what the page looks like in a window of each width."""
    frames = "".join(
        f'<iframe src="{page.as_uri()}" width="{w}" height="640"></iframe>' for w in widths
    )
    probe = scratch / "probe.html"
    probe.write_text(_PROBE % frames)
    output = _chromium(
        scratch, "--allow-file-access-from-files", "--hide-scrollbars", "--dump-dom", probe.as_uri()
    )
    return json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', output, re.S)[1]))


def printed(page, scratch):
    """Return the page printed as PDF."""
    _chromium(scratch, f"--print-to-pdf={scratch / 'page.pdf'}", page.as_uri())
    return (scratch / "page.pdf").read_bytes()


def _chromium(scratch, *words):
    program = shutil.which("chromium") or shutil.which("chromium-browser") or missing("chromium")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [program, *_FLAGS, *as_root, f"--user-data-dir={scratch / 'profile'}", *words]
    return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()

"""Opens a report in headless Chromium, clicks its map, and compares what it shows with `sphericov eval`.

    python xtask/tools/report_check.py SPHERICOV MODEL

The model needs a lag. The browser is `chromium` on PATH, or $CHROMIUM.
"""

import html
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

# Clicks one place, points at another, and records the heading and the reading at three lags.
DRIVER = """<script>
const byId = (id) => document.getElementById(id), map = byId("explorer").firstElementChild, seen = [];
const send = (type, x, y) => {
  const box = byId("field").getBoundingClientRect();
  map.dispatchEvent(new MouseEvent(type, {clientX: box.left + x * box.width, clientY: box.top + y * box.height}));
};
byId("kind").value = "covariance";
send("click", 0.45, 0.45);
for (const lag of [0, 1, -1]) {
  byId("lag").value = lag;
  byId("lag").dispatchEvent(new Event("change"));
  send("mousemove", 0.52, 0.5);
  seen.push([lag, byId("heading").textContent, byId("reading").textContent, byId("tick4").textContent]);
}
document.title = JSON.stringify(seen);
</script>"""


def run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stdout


def place(text: str) -> str:
    return ",".join(re.findall(r"[\d.]+°[NSEW]", text))


def number(text: str) -> float:
    return float(text.split(": ")[-1].replace("−", "-"))


def check(sphericov: str, model: str, folder: Path) -> None:
    page, pairs = folder / "report.html", folder / "pairs.csv"
    run(sphericov, "report", model, "-o", str(page))
    page.write_text(page.read_text().replace("</body>", DRIVER + "</body>"))
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-first-run", "--window-size=1200,900", f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    document = run(os.environ.get("CHROMIUM", "chromium"), *flags, page.as_uri())
    title = html.unescape(document.split("<title>")[1].split("</title>")[0])
    if not title.startswith("["):
        sys.exit("the page's script did not run to its end")
    for lag, heading, reading, peak in json.loads(title):
        pairs.write_text(f"lat1,lon1,lat2,lon2\n{place(reading)},{place(heading)}\n")
        expected = float(run(sphericov, "eval", model, "--pairs", str(pairs), "--lag", str(lag)).split(",")[-1])
        print(f"{heading}; {reading}; eval gives {expected:.3g}")
        if not abs(number(reading) - expected) <= 0.03 * number(peak):
            sys.exit("the page and eval disagree")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        check(sys.argv[1], sys.argv[2], Path(scratch))

"""Opens a report in headless Chromium, clicks its map, and compares what it shows with `sphericov eval`.

    python xtask/tools/report_check.py SPHERICOV MODEL

The browser is `chromium` on PATH, or $CHROMIUM.
"""

import html
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

# The most that a correlation may be off. A covariance is allowed as much, times the two standard deviations.
TOLERANCE = 0.02

# Clicks three places, and points at each and at others ever further from it, for both kinds of map at up to three lags.
DRIVER = """<script>
const byId = (id) => document.getElementById(id), map = byId("explorer").firstElementChild, seen = [];
const send = (type, x, y) => {
  const box = byId("field").getBoundingClientRect();
  map.dispatchEvent(new MouseEvent(type, {clientX: box.left + x * box.width, clientY: box.top + y * box.height}));
};
for (const kind of ["correlation", "covariance"]) {
  for (const lag of byId("lag").length > 1 ? [0, 1, -1] : [0]) {
    [byId("kind").value, byId("lag").value] = [kind, lag];
    for (const [x, y] of [[0.45, 0.45], [0.35, 0.6], [0.6, 0.55]]) {
      send("click", x, y);
      for (const away of [0, 0.01, 0.02, 0.05, 0.12]) {
        send("mousemove", x + away, y + away / 2);
        seen.push([kind, lag, byId("heading").textContent, byId("reading").textContent]);
      }
    }
  }
}
document.title = JSON.stringify(seen);
</script>"""


def run(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stdout


def place(text: str) -> str:
    return ",".join(re.findall(r"[\d.]+°[NSEW]", text))


def readings(page: Path, profile: Path) -> list[tuple[str, int, str, str]]:
    """The kind of map, the lag, the heading and the reading under the pointer, for each question of the driver."""
    page.write_text(page.read_text().replace("</body>", DRIVER + "</body>"))
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    flags += ["--no-first-run", "--window-size=1200,900", f"--user-data-dir={profile}", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    document = run(os.environ.get("CHROMIUM", "chromium"), *flags, page.as_uri())
    title = html.unescape(document.split("<title>")[1].split("</title>")[0])
    if not title.startswith("["):
        sys.exit("the page's script did not run to its end")
    return list(json.loads(title))


def check(sphericov: str, model: str, folder: Path) -> None:
    page, pairs = folder / "report.html", folder / "pairs.csv"
    run(sphericov, "report", model, "-o", str(page))
    seen = readings(page, folder / "profile")

    def covariances(lag: int, first: list[str], second: list[str]) -> list[float]:
        pairs.write_text("lat1,lon1,lat2,lon2\n" + "".join(f"{u},{v}\n" for u, v in zip(first, second, strict=True)))
        table = run(sphericov, "eval", model, "--pairs", str(pairs), "--lag", str(lag))
        return [float(line.split(",")[-1]) for line in table.splitlines()[1:]]

    pointed, clicked = [place(row[3]) for row in seen], [place(row[2]) for row in seen]
    variances = [covariances(0, places, places) for places in (pointed, clicked)]
    by_lag = {lag: covariances(lag, pointed, clicked) for lag in {row[1] for row in seen}}
    worst = 0.0
    for i, (kind, lag, heading, reading) in enumerate(seen):
        size = math.sqrt(variances[0][i] * variances[1][i])
        shown = float(reading.split(": ")[-1].replace("−", "-")) / (size if kind == "covariance" else 1)
        expected = by_lag[lag][i] / size
        if not abs(shown - expected) <= TOLERANCE:
            sys.exit(f"{heading}; {reading}. As a correlation that is {shown:.3f}, and eval gives {expected:.3f}")
        worst = max(worst, abs(shown - expected))
    print(f"{len(seen)} readings of the page agree with eval, as correlations to within {worst:.4f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        check(sys.argv[1], sys.argv[2], Path(scratch))

"""Running the manual's examples. As a program, it redraws the pictures from the pages that they write."""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from support import ROOT, shell

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# By its bare name, Windows would take the launcher of WSL before the one on the PATH.
BASH = shutil.which("bash") or "bash"

# For each picture: its page, the file that the page's examples write, and the first and last part shown.
PICTURES = {
    "five": ("first-study", "five.html", "h1", "#plot-1"),
    "size": ("first-study", "size.html", "h1", "#plot-1"),
    "ten": ("first-study", "ten.html", "h1", "#plot-1"),
    "centre": ("data-centre", "centre.html", "h1", "#plot-1"),
    "hybrid": ("sparing-a-battery", "hybrid.html", "h1", "#plot-1"),
    "cycles": ("sparing-a-battery", "hybrid.html", "h2:has-text('by depth')", "h2:has-text('money') ~ .plot"),
    "counts": ("sparing-a-battery", "counts/sweep.html", "h1", "#plot-2"),
    "network": ("network-year", "week.html", "h2:has-text('Voltage band')", "#plot-6"),
}


def run_page(path, folder):
    """A page's Python blocks are one program. A block whose first line names a file is saved as that."""
    program = ["import subprocess"]
    for language, code in BLOCK.findall(path.read_text()):
        if language == "toml":
            name = code.splitlines()[0].removeprefix("# ")
            assert name.endswith(".toml")
            (folder / name).write_text(code)
        elif language == "sh":
            program.append(f"subprocess.run([{BASH!r}, '-euc', {code!r}], check=True)")
        else:
            if named := re.match(r"# (\w+\.py)\n", code):
                (folder / named[1]).write_text(code)
            program.append(code)
    (folder / "page.py").write_text("\n".join(program))
    return shell(sys.executable, "page.py", cwd=folder).stdout


def draw(tab, file, first, last, picture):
    tab.goto(file.as_uri())
    tab.add_style_tag(content=".sections { display: none }")  # The tables would push the charts out of sight.
    tab.wait_for_selector(".main-svg")
    top, bottom = (tab.locator(part).first.bounding_box() for part in (first, last))
    clip = {
        "x": 0,
        "y": top["y"] - 12,
        "width": 1040,
        "height": bottom["y"] + bottom["height"] - top["y"] + 24,
    }
    tab.screenshot(path=picture, clip=clip, full_page=True)


def main():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1040, "height": 800})
        for name in sys.argv[1:] or PICTURES:
            page, file, first, last = PICTURES[name]
            if not (folder := Path(scratch, page)).exists():
                folder.mkdir()
                run_page(ROOT / "docs/studies" / f"{page}.md", folder)
            draw(tab, folder / file, first, last, ROOT / "docs/pictures" / f"{name}.png")


if __name__ == "__main__":
    main()

"""The child process of `execute.py`: run_blocks.py PAGE OUTPUTS, with a JSON list of sources on stdin.

Block i leaves OUTPUTS/i/text, and as OUTPUTS/i/*.png its pyplot figures or else the PNG files that it wrote.
"""

import json
import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path


def written_pictures() -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in Path().glob("*.png")}


def keep_pictures(folder: Path, written: list[Path]) -> None:
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and pyplot.get_fignums():
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(folder / f"{number:03}.png", dpi=130, bbox_inches="tight")
        pyplot.close("all")
        return
    for number, path in enumerate(written):
        shutil.copy(path, folder / f"{number:03}.png")


def main(page: str, outputs: str) -> None:
    namespace = {"__name__": "__main__"}
    for index, source in enumerate(json.load(sys.stdin)):
        folder, before = Path(outputs, str(index)), written_pictures()
        folder.mkdir()
        with (folder / "text").open("w", encoding="utf-8") as text, redirect_stdout(text):
            exec(compile(source, page, "exec"), namespace)
        keep_pictures(folder, sorted(path for path, _ in written_pictures() - before))


if __name__ == "__main__":
    main(*sys.argv[1:])

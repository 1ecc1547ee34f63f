"""The child process of `execute.py`: run_blocks.py PAGE OUTPUTS, with a JSON list of sources on stdin.

Block i leaves in OUTPUTS/i what it printed, as `text`, and its pictures, as *.png: its pyplot figures or else
the PNG files that it wrote. As in a notebook, a last expression is shown if it is a picture or a `formula`.
"""

import ast
import json
import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path

PICTURE = {"dpi": 130, "bbox_inches": "tight"}


def written_pictures() -> set[tuple[Path, int]]:
    return {(path, path.stat().st_mtime_ns) for path in Path().glob("*.png")}


def keep_pictures(folder: Path, written: list[Path]) -> None:
    pyplot = sys.modules.get("matplotlib.pyplot")
    if pyplot and pyplot.get_fignums():
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(folder / f"{number:03}.png", **PICTURE)
        pyplot.close("all")
        return
    for number, path in enumerate(written):
        shutil.copy(path, folder / f"{number:03}.png")


def keep_value(folder: Path, value: object) -> None:
    if hasattr(value, "savefig"):
        value.savefig(folder / "value.png", **PICTURE)
    elif hasattr(value, "_repr_png_") and (picture := value._repr_png_()):
        (folder / "value.png").write_bytes(picture)
    elif hasattr(value, "_repr_latex_"):
        formula = value._repr_latex_().strip("$").removeprefix(r"\displaystyle ")
        (folder / "formula").write_text(formula, "utf-8")


def evaluate(source: str, page: str, namespace: dict) -> object:
    """Run a block, and return the value of its last statement if that is an expression."""
    tree = ast.parse(source, page)
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, page, "exec"), namespace)
    return eval(compile(ast.Expression(last.value), page, "eval"), namespace) if last else None


def main(page: str, outputs: str) -> None:
    namespace = {"__name__": "__main__"}
    sys.path.insert(0, str(Path.cwd()))  # as in a notebook, a block can import what an earlier one wrote
    for index, source in enumerate(json.load(sys.stdin)):
        folder, before = Path(outputs, str(index)), written_pictures()
        folder.mkdir()
        with (folder / "text").open("w", encoding="utf-8") as text, redirect_stdout(text):
            keep_value(folder, evaluate(source, page, namespace))
        keep_pictures(folder, sorted(path for path, _ in written_pictures() - before))


if __name__ == "__main__":
    main(*sys.argv[1:])

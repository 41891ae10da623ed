"""Run the examples of Markdown pages, each page in a scratch copy of docs/examples.

A page's ``python`` blocks run as one script; one with a title is saved under that
name instead. In ``bash`` blocks, the lines that start with ``jaxnnts`` or ``python``
then run.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r'^```(python|bash)(?: title="(.+?)")?\n(.*?)^```', re.M | re.S)
EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "MPLBACKEND": "Agg",
    "JAX_ENABLE_COMPILATION_CACHE": "false",
}


def run(page: Path, folder: Path) -> None:
    script, commands = "", []
    for language, title, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            (folder / title).write_text(code, encoding="utf-8")
        elif language == "python":
            script += code
        else:
            commands += re.findall(r"^(?:jaxnnts|python) .*", code, re.M)
    if script:
        (folder / "page.py").write_text(script, encoding="utf-8")
        commands.insert(0, "python -W error::UserWarning page.py")
    for command in commands:
        print(f"{page}: {command}", flush=True)
        subprocess.run(
            ["bash", "-ec", command],
            cwd=folder,
            env=ENVIRONMENT,
            check=True,
            timeout=600,
        )


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copytree(EXAMPLES, scratch, dirs_exist_ok=True)
            run(Path(name), Path(scratch))

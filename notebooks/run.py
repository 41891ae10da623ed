"""Execute the notebooks in this interpreter, and fail on any error."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from ipykernel.kernelspec import make_ipkernel_cmd
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

HERE = Path(__file__).resolve().parent


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook at ``path`` with fresh outputs, and no trace of this machine."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=600,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": HERE}},
    )
    # The kernel that is registered as "python3" may belong to another environment.
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv = make_ipkernel_cmd()
    with tempfile.TemporaryDirectory() as folder:
        if sys.platform != "win32":  # Private sockets, not open ports.
            client.km.transport, client.km.ip = "ipc", f"{folder}/kernel"
        client.execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # Warnings name local files, so they go to the terminal instead.
            noise = [out for out in cell.outputs if out.get("name") == "stderr"]
            sys.stderr.writelines(out.text for out in noise)
            cell.outputs = [out for out in cell.outputs if out not in noise]
    return notebook


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all")
    parser.add_argument("--save", action="store_true", help="store the outputs")
    arguments = parser.parse_args()
    failed = False
    for path in arguments.notebooks or sorted(HERE.glob("*.ipynb")):
        start = time.perf_counter()
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            print(f"{path.name} failed\n{error}", file=sys.stderr)
            failed = True
            continue
        if arguments.save:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

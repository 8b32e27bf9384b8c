"""Run each notebook, and store its results and pictures in it."""

from pathlib import Path

import nbclient
import nbformat

for path in sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(notebook, record_timing=False).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress and the addresses of figures would change with every run
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr"
                and not (
                    output.output_type == "execute_result" and output.data["text/plain"].lstrip("[").startswith("<")
                )
            ]
    nbformat.write(notebook, path)

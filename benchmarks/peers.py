"""Give each peer library its own environment, since their requirements clash with ours."""

import os
import subprocess
import tempfile
import venv
from pathlib import Path

ENVIRONMENTS = Path(tempfile.gettempdir()) / "sklearn_si-peers"


def peer_python(name: str, *requirements: str) -> Path:
    """Return the interpreter of an environment with the requirements, making it on first use."""
    folder = ENVIRONMENTS / name
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    record, wanted = folder / "requirements.txt", "\n".join(requirements)
    if not (record.exists() and record.read_text() == wanted):
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        record.write_text(wanted)
    return python

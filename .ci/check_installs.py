"""Installs calmatch from a wheel and from a git URL, with no extras, and runs the demo."""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    sources = {"wheel": next(Path(folder).glob("*.whl")), "git": f"git+{ROOT.as_uri()}"}
    for name, source in sources.items():
        venv.create(Path(folder, name), with_pip=True)
        programs = Path(folder, name, "Scripts" if sys.platform == "win32" else "bin")
        subprocess.run([programs / "pip", "install", "--quiet", source], check=True)
        shown = subprocess.check_output([programs / "calmatch", "demo"], cwd=folder, text=True)
        if shown.count("95% interval") != 11:
            sys.exit(f"From {name}, the demo printed:\n{shown}")
        print(f"The demo runs from {name}.")

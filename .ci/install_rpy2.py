"""Installs an rpy2 that suits the R on this machine."""

import subprocess
import sys

# rpy2 3.6 needs R_getVar, which came with R 4.5.
is_old = subprocess.check_output(["Rscript", "-e", "cat(getRversion() < '4.5')"], text=True)
requirement = "rpy2==3.5.17" if is_old == "TRUE" else "rpy2"
subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", requirement], check=True)

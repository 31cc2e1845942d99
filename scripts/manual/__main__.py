"""Writes the generated pages: all of them, or those of the modules that are named as arguments."""

import importlib
import sys
from pathlib import Path

from scripts.manual import PAGE_MODULES

_ROOT = Path(__file__).parents[2]

for name in sys.argv[1:] or PAGE_MODULES:
    module = importlib.import_module(f"scripts.manual.{name}")
    (_ROOT / module.PAGE).write_text(module.render(), encoding="utf-8")
    print(module.PAGE)

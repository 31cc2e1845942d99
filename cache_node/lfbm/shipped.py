"""The trained models that come with the package, by the scenario that each was trained on."""

from pathlib import Path

SHIPPED_NAMES = {
    "lfbm-lab": Path(__file__).with_name("shipped.json"),
    "lfbm-placed": Path(__file__).with_name("placed.json"),
}

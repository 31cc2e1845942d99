"""The scanner of imports. The order of a plug-in's neighbours goes into a run's seed."""

from dashcore.plugins.imports import imported_names, neighbours


def test_neighbours_come_breadth_first_and_only_from_the_plug_ins_folder(tmp_path):
    sources = {
        "mine/policy.py": "import os, helper\nfrom parts import rule\nfrom .. import outside",
        "mine/helper.py": "def late():\n    import broken",
        "mine/parts/__init__.py": "",
        "mine/parts/rule.py": "from . import table",
        "mine/broken.py": "def (",
        "mine/parts/table.py": "",
        "mine/unused.py": "",
        "outside.py": "",
    }
    for name, source in sources.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(source)
    policy = tmp_path / "mine/policy.py"
    assert imported_names(policy) == ["os", "helper", "parts", "parts.rule", "..", "..outside"]
    assert neighbours(policy) == [tmp_path / name for name in list(sources)[:6]]

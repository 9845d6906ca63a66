"""One name means one thing, and no package's modules import each other in a circle."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("testbed", "instruments", "analysis", "experiments")


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        for node in ast.parse(file.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    # Both `testbed.text.Settings` and `analysis.paper.Settings` are released.
    assert {name: count for name, count in names.items() if count > 1} == {"Settings": 2}


@pytest.mark.parametrize("room", ["coding", "dsp", "estimators", "link", "receiver"])
def test_imports_make_no_circle(room):
    graph = grimp.build_graph("testbed", cache_dir=None)
    modules = graph.find_descendants(f"testbed.{room}")
    files = {module for module in modules if not graph.find_children(module)}
    imports = {module: graph.find_modules_directly_imported_by(module) & files for module in files}
    assert len(list(TopologicalSorter(imports).static_order())) == len(files) > 5

import graphlib

import pytest


def test_no_modules_import_each_other_in_a_cycle():
    graph = pytest.importorskip("grimp").build_graph("vms", cache_dir=None)
    # A package's own file only gathers its public names.
    modules = {module for module in graph.modules if not graph.find_children(module)}
    imports = {module: graph.find_modules_directly_imported_by(module) & modules for module in modules}
    assert set(graphlib.TopologicalSorter(imports).static_order()) == modules

"""One module for each tool. Its `Solver(case, settings)` builds; `solve()` is timed; `answer()` is not."""

# Row: the package that it needs, and its module here.
TOOLS = {
    "vms": ("vms", "with_vms"),
    "vms-defaults": ("vms", "with_vms"),
    "casadi-shooting": ("casadi", "with_casadi"),
    "casadi-compiled": ("casadi", "with_casadi"),
    "casadi-collocation": ("casadi", "with_casadi"),
    "asset-shooting": ("asset_asrl", "with_asset"),
    "asset-collocation": ("asset_asrl", "with_asset"),
}
PEERS = [tool for tool, (package, _) in TOOLS.items() if package != "vms"]


class NotConverged(Exception):
    """The tool's own verdict."""

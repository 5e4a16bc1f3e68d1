"""One module for each tool. Its `Solver(case, settings)` builds; `solve()` and `answer()` are timed apart."""

# Row: the package that it needs, and its module here.
TOOLS = {
    "vms": ("vms", "with_vms"),
    "vms-ipopt": ("vms", "with_vms"),
    "vms-accuracy": ("vms", "with_vms"),
    "vms-accuracy-builtin": ("vms", "with_vms"),
    "vms-defaults": ("vms", "with_vms"),
    "casadi-shooting": ("casadi", "with_casadi"),
    "casadi-compiled": ("casadi", "with_casadi"),
    "casadi-fatrop": ("casadi", "with_fatrop"),
    "casadi-collocation": ("casadi", "with_casadi"),
    "asset-shooting": ("asset_asrl", "with_asset"),
    "asset-collocation": ("asset_asrl", "with_asset"),
}
PEERS = [tool for tool, (package, _) in TOOLS.items() if package != "vms"]
OURS = [tool for tool in TOOLS if tool not in PEERS]
COMPILED = {"casadi-compiled", "casadi-fatrop"}
WITH_IPOPT = ["casadi-shooting", "casadi-compiled", "casadi-collocation"]


class NotConverged(Exception):
    """The tool's own verdict."""

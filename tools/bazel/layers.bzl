"""The order of the top-level folders. Each may use only those before it."""

LAYERS = [
    "base",
    "schema",
    "pixels",
    "intercept",
    "profile",
    "tracer",
    "importer",
    "differ",
    "live",
    "replay",
    "fuzz",
    "cli",
]

def later_layers():
    """The default visibility of the calling package: later layers, tests and packaging."""
    later = LAYERS[LAYERS.index(native.package_name()) + 1:]
    return ["//%s:__subpackages__" % name for name in later + ["bench", "tests"]] + ["//:__pkg__"]

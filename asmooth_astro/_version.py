"""The version of the package, which a build takes from git."""

try:
    from ._built_version import __version__
except ImportError:  # a checkout that was never built
    __version__ = "1.3.0"

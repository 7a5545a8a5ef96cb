"""The emulated network, and the sandbox that it lives in."""

TYPE_CHECKING = False  # the sandbox's first process imports this package, and stays small
if TYPE_CHECKING:
    from testbed.network.network import Network

__all__ = ["Network"]


def __getattr__(name: str) -> object:
    # Mininet and NumPy are slow to import, and those who only start a sandbox need neither.
    if name == "Network":
        from testbed.network.network import Network

        return Network
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

"""Losing the daemons' control datagrams, and nothing else."""

from cdsma import addresses
from cdsma.addresses import HOST_INTERFACE
from testbed.network import nft_script

_CONTROL_PORTS = (addresses.SEARCH_PORT, addresses.REPLICA_PORT, addresses.CONTROLLER_PORT)


def lose(fraction: float) -> None:
    """Set the share that is lost at the host whose namespace this thread is in."""
    script = "table ip loss\ndelete table ip loss\n"
    if fraction > 0:
        ports = "{ " + ", ".join(map(str, _CONTROL_PORTS)) + " }"
        lose = f"numgen random mod 1000000 <= {max(0, round(fraction * 1e6) - 1)} counter"
        # Those for the controller reach no host. They are misaddressed on leaving instead,
        # since a drop there would make the sender's call fail.
        script += f"""table ip loss {{
            chain arriving {{
                type filter hook input priority 0
                iifname "{HOST_INTERFACE}" udp dport {ports} {lose} drop
                iifname "{HOST_INTERFACE}" ip saddr {addresses.CONTROLLER_ADDRESS} \\
                    udp dport != {ports} {lose} drop
            }}
            chain leaving {{
                type filter hook postrouting priority 0
                ip daddr {addresses.CONTROLLER_ADDRESS} {lose} ip daddr set 0.0.0.0
            }}
        }}
        """
    nft_script.load("losing control messages", script)

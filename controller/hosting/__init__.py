"""Running the user's own apps: in a process of their own, with a switch of their own at each node.

Nothing that they do can then reach the lab's rules. ``host_apps.py`` is loaded ahead of them.
"""

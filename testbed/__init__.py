"""Labs, studies, reports and the command line. ``docs/architecture.md`` shows the layers.

The modules ``actions``, ``events``, ``plan``, ``results``, ``runfolder`` and ``settings`` hold the
public names of ``spec`` and ``record``, for users' programs. Nothing in here imports them.
"""

"""Paired studies of single-path against ECMP routing: their design, runs, folder and statistics.

The stable interface is ``cdsma compare`` and the files that it writes, not these modules.
"""

"""The Ryu app, which decides who has a service and redirects every switch there.

The package also runs under ``ryu-manager`` 4.34 on Python 3.8 or 3.9, where nothing else of cdsma
is installed. ``app.py`` is the glue to the framework. The other modules do no networking.
"""

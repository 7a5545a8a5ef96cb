"""Reports on a study or on one run: an HTML page, figures, CSV and LaTeX."""

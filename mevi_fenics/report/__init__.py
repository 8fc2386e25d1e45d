"""Results for people: plots, the HTML page and the ParaView script."""

"""The plain methods of elastography, which need no fit and give no interval or verdict.

`raster` puts the data on a regular grid. `waves` finds their local wavelength there, and
`compression` their strain. `choice` picks the method that suits a problem, and `assembly` puts its
map into a result.
"""

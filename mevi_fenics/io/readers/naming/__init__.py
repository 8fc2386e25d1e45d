"""What columns and arrays mean: their names, roles and units, and the habits of the programs that wrote them."""

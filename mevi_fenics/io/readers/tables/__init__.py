"""Text tables and workbooks: their layout, their cells, and the numbers in them."""

"""Text files as characters and cells, and where a table's data begin. Series and matrices share these."""

"""What kind of values these are; normalising, ranking genes, PCA and markers."""

"""What the data says of any two groups of cells: runs, gaps, genes and samples. It gives no verdict."""

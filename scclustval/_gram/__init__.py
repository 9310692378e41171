"""The Gram matrix of Rahman, Johnson and Subba Rao, and clustering by its rows."""

"""What runs say: consensus, sweeps, subsamples, comparisons, the pipeline of those, and PAC."""

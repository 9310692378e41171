"""What every layer may use: checks, messages, compilation, label codes, matrices and distances."""

"""The only code that reads from and writes to AnnData."""

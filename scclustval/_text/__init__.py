"""Every sentence about a result: the vocabulary, reasons, summaries, methods and captions."""

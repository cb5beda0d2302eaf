"""Value policies in force with any product: the shared parameters, outputs and valuation steps."""

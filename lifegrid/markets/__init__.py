"""Interest rates and portfolios: closed forms, and the paths that any model asks for."""

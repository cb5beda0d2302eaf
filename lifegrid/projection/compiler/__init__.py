"""From a product's Python to machine code: capture it as text, load that text anywhere, and compile it."""

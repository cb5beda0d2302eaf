"""The built-in products. Each public module has the formulas of one `PRODUCT`, beside a study template."""

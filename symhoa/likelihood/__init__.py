"""The only reader of a generated module, and the ways in which rows combine."""

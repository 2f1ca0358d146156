"""How a model's parameters vary over the rows, and functions of them."""

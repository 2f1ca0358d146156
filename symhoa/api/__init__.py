"""The functions and classes that users call: they join the data, the module and the results."""

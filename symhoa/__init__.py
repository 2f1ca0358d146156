"""Higher-order likelihood inference, compiled from symbols."""

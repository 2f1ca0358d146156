"""What a fit shows of itself: its summary, formulas, pictures and page."""

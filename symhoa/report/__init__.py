"""Results as frozen records, and their text, HTML, JSON and plots."""

"""The Jinja templates of generated modules, specs and reports."""

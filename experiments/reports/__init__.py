"""Tables, figures, maps and pages for any result."""

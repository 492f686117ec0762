"""HTML: the report on a fit, and the pages that link several."""

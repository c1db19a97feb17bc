"""The verdicts: each claim of the paper with its criterion and its control, and the page that lists them."""

"""What the scripts share: reading a sweep, one look, the command line, and the claims."""

"""Checks, errors, files, progress, and the records that the other layers share."""

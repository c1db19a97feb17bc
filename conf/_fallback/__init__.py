"""Configs of ours that a file of the same name in a folder of the user replaces."""

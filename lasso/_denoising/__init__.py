"""Smoothing a series, an image or a signal on a graph: the generalised lasso with no X."""

from .denoise import Denoised, denoise

__all__ = ["Denoised", "denoise"]

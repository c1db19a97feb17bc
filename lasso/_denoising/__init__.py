"""Smoothing a series, an image or a signal on a graph: the generalised lasso with no X."""

from .smoothing import Denoised, denoise

__all__ = ["Denoised", "denoise"]

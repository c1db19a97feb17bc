"""scikit-learn estimators. They import scikit-learn, so `oadm` loads them on first use."""

from .classifier import GeneralizedLassoClassifier
from .regressor import GeneralizedLasso
from .search import GeneralizedLassoClassifierCV, GeneralizedLassoCV

__all__ = [
    "GeneralizedLasso",
    "GeneralizedLassoCV",
    "GeneralizedLassoClassifier",
    "GeneralizedLassoClassifierCV",
]

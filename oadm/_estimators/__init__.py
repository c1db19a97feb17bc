"""scikit-learn estimators. They import scikit-learn, so `oadm` loads them on first use."""

from oadm._estimators.classifier import GeneralizedLassoClassifier
from oadm._estimators.regressor import GeneralizedLasso
from oadm._estimators.search import GeneralizedLassoCV

__all__ = ["GeneralizedLasso", "GeneralizedLassoCV", "GeneralizedLassoClassifier"]

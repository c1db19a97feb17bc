"""The choice among the online routes."""

from oadm._compiled.case import Algorithm, OnlineCase
from oadm._compiled.general_routes import Explicit, Factored
from oadm._compiled.lasso_routes import Chain, Fobos, Lasso, LazyFobos, LazyLasso, LazyRda, Rda
from oadm._compiled.route import Route

#: For each algorithm, its routes in the order in which they are tried.
ROUTES: dict[Algorithm, tuple[type[Route], ...]] = {
    Algorithm.OADM: (LazyLasso, Lasso, Chain, Factored),
    Algorithm.LINEARIZED_OADM: (Explicit,),
    Algorithm.STOCHASTIC_ADM: (Factored,),
    Algorithm.ADAPTIVE_ADM: (Factored,),
    Algorithm.DUAL_AVERAGING_ADM: (Explicit,),
    Algorithm.SVRG_ADM: (Explicit,),
    Algorithm.FOBOS: (LazyFobos, Fobos),
    Algorithm.RDA: (LazyRda, Rda),
}


def choose(case: OnlineCase) -> Route | None:
    """The first route that takes the case."""
    # A mean needs every coordinate in every round.
    can_be_lazy = case.has_sparse_rows and not case.is_averaged
    for kind in ROUTES[case.method.algorithm]:
        if kind.takes_sparse_rows and not can_be_lazy:
            continue
        route = kind(case)
        if route.takes():
            return route
    return None

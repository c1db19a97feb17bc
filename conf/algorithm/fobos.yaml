name: fobos # the step is rho/√t

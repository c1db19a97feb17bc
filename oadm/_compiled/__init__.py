"""How the paper's rounds are done fast and safely. Nothing here is public, or imports a solver's class."""

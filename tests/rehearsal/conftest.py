from tests.cli.conftest import metahunt

__all__ = ["metahunt"]

from tests.cli.conftest import metahunt as metahunt

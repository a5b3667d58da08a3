from metahunt_cli.main import main

main()

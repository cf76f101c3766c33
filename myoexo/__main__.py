from myoexo.cli.main import main

main()

from atlasbench.cli import main

main()

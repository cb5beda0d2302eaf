from lifegrid.cli import main

main()

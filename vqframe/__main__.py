from vqframe.cli import main

main()

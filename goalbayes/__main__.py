"""`python -m goalbayes`."""

from goalbayes.cli import main

main()

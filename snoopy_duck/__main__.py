"""`python -m snoopy_duck` is the `snoopy-duck` command."""

from snoopy_duck.frontends.cli import main

raise SystemExit(main())

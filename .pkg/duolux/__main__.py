"""`python -m duolux` is the `duolux` command."""

from duolux.driver.cli import main

raise SystemExit(main())

"""`python -m jres` runs the command."""

from ._interface.command.main import main

raise SystemExit(main())

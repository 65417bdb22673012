"""`python -m wetcow_training` is the `wetcow` command."""

from .main import main

raise SystemExit(main())

"""``python -m mevi_fenics.cli`` is the ``mevi`` command."""

from mevi_fenics.cli import main

raise SystemExit(main())

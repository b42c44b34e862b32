"""python -m unfolded_ce"""

from unfolded_ce.cli.main import main

raise SystemExit(main())

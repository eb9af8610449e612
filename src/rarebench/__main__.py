import sys

from rarebench.cli import main

sys.exit(main())

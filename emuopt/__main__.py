import sys

from emuopt.cli import main

sys.exit(main())

import sys

from hpcdmft.cli.main import main

sys.exit(main())

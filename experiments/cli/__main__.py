import sys

from parkpermit.experiments.cli import main

sys.exit(main())

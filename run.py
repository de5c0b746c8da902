"""python run.py -m scheme=rca_rl,td3 nmcr=0.1,0.5"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent / "src"))

from harvestlab.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

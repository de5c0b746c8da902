"""python run.py -m scheme=rca_rl,td3 nmcr=0.1,0.5"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent / "src"))

try:
    from harvestlab.cli.main import main
except ModuleNotFoundError as error:
    sys.exit(f"{error}: run `make run` once, then `source .venv/bin/activate`")

if __name__ == "__main__":
    sys.exit(main())

"""The paper's study of Many Labs 1, leaving one site out."""

import sys
from pathlib import Path

# The example's conversion of wide.csv is a script beside the example, and this study shares it.
sys.path.append(str(Path(__file__).parents[2] / "examples" / "manylabs"))

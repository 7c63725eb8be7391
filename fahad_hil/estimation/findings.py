"""`Caveat`, under the name by which estimation imports it."""

from fahad_hil.findings import Caveat as Caveat
from fahad_hil.findings import Verdict as Verdict

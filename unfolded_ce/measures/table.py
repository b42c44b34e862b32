"""All measures, in the order of the tables' columns."""

from collections.abc import Sequence

from unfolded_ce.measures.base import Measure, Method, ReceivedSetup, Record
from unfolded_ce.measures.bound import BerBound
from unfolded_ce.measures.coded import CodedErrors
from unfolded_ce.measures.constellation import Constellation
from unfolded_ce.measures.errors import BitErrors
from unfolded_ce.measures.expected_errors import ExpectedErrors
from unfolded_ce.measures.fronthaul import Fronthaul
from unfolded_ce.measures.leakage_limits import LeakageLimits
from unfolded_ce.measures.mse import MeanSquaredError
from unfolded_ce.measures.operations import Operations
from unfolded_ce.measures.power import TransmitPower
from unfolded_ce.measures.radiation import Radiation
from unfolded_ce.measures.rates import Rates
from unfolded_ce.measures.seeds import Seeds
from unfolded_ce.measures.spectrum import OutOfBand
from unfolded_ce.measures.timing import Timing
from unfolded_ce.measures.total_power import TotalPower
from unfolded_ce.measures.worst_users import WorstUsers

MEASURES = (
    MeanSquaredError(),
    BitErrors(),
    ExpectedErrors(),
    BerBound(),
    CodedErrors(),
    Radiation(),
    LeakageLimits(),
    TotalPower(),
    Fronthaul(),
    Rates(),
    WorstUsers(),
    TransmitPower(),
    OutOfBand(),
    Constellation(),
    Timing(),
    Operations(),
    Seeds(),
)
KINDS = {key: kind for each in MEASURES for key, kind in each.keys.items()}


def measure(setup: ReceivedSetup) -> Record:
    """Everything that applies to this setup."""
    return {key: value for each in MEASURES for key, value in each.take(setup).items()}


def merged(records: Sequence[Record]) -> Record:
    """Several OFDM symbols of one setup, as one record. A key that no measure declares fails."""
    return {key: KINDS[key].of_symbols([each[key] for each in records]) for key in records[0]}


def measures_in(method: Method) -> list[Measure]:
    """Those that a saved method holds. Older files lack the newer ones."""
    return [each for each in MEASURES if next(iter(each.keys)) in method]

"""The settings of precoding a file."""

from dataclasses import dataclass

from unfolded_ce.channel.scenario import MODULATIONS, RECEIVER_HELP, RECEIVER_NAMES
from unfolded_ce.errors import InputError
from unfolded_ce.evaluation.run_settings import RunSettings
from unfolded_ce.limits import MAX_SETUPS
from unfolded_ce.settings import setting


@dataclass(frozen=True)
class Job(RunSettings):
    """What to send over a file's channels, and how."""

    refine: int = setting(0, "sweeps that improve the waveform one sample at a time", 0, 1000)
    setups: int | None = setting(
        None, "the first so many setups (default: all, or 10 where they are drawn)", 1, MAX_SETUPS
    )
    symbols: str | None = setting(None, "the symbols' variable (default: symbols)")
    symbols_imaginary: str | None = setting(None, "the variable with the symbols' imaginary part")
    symbol_axes: str | None = setting(
        None, "the symbols' axes (default: [setups,][time,]users,occupied)"
    )
    symbol_modulation: str | None = setting(
        None,
        "the modulation that the file's symbols must have (default: the one whose points they are)",
        choices=MODULATIONS,
    )
    modulation: str | None = setting(
        None, "draw random symbols instead, and write them to OUT too", choices=MODULATIONS
    )
    receiver: str | None = setting(None, RECEIVER_HELP, choices=RECEIVER_NAMES)
    least_mse: bool = setting(False, "aim at the MSE alone, and not at the BER")
    ofdm_symbols: int | None = setting(None, "OFDM symbols to draw for each channel", 1, 10**6)
    hold_power: bool = setting(False, "send later OFDM symbols with the first one's power")

    def _check(self) -> None:
        if self.modulation and self.symbols:
            raise InputError("give --symbols or --modulation, not both")
        if self.modulation and self.symbol_modulation:
            raise InputError(
                "--modulation draws random symbols, and --symbol-modulation describes those of "
                "the file: give one of them"
            )
        if self.ofdm_symbols and not self.modulation:
            raise InputError(
                "--ofdm-symbols goes with --modulation; a file's symbols have a time axis"
            )

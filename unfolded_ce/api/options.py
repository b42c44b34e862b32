"""The settings of precoding a file."""

from dataclasses import dataclass

from unfolded_ce.channel.scenario import MODULATIONS
from unfolded_ce.errors import InputError
from unfolded_ce.limits import MAX_SETUPS
from unfolded_ce.link.settings import Link
from unfolded_ce.settings import MAX_SEED, PRECISIONS, Settings, setting


@dataclass(frozen=True)
class Job(Settings):
    """What to send over a file's channels, and how."""

    refine: int = setting(0, "greedy sweeps within the alphabet", 0, 1000)
    estimate_error: float = setting(0.0, "share of the channel's power that is error", 0, 1)
    precision: str = setting("float32", "floating-point type", choices=PRECISIONS)
    setups: int | None = setting(
        None, "the first so many setups (default: all, or 10 where they are drawn)", 1, MAX_SETUPS
    )
    symbols: str | None = setting(None, "the symbols' variable (default: symbols)")
    symbols_imaginary: str | None = setting(None, "the variable with their imaginary part")
    symbol_axes: str | None = setting(None, "their axes (default: [setups,][time,]users,occupied)")
    modulation: str | None = setting(
        None, "draw random symbols instead, and write them to OUT too", choices=MODULATIONS
    )
    ofdm_symbols: int | None = setting(None, "OFDM symbols to draw for each channel", 1, 10**6)
    hold_power: bool = setting(False, "send later OFDM symbols with the first one's power")
    seed: int = setting(0, "seed of drawn symbols, users and fading", 0, MAX_SEED)
    link: Link = setting(Link(), "")

    def _check(self) -> None:
        if self.modulation and self.symbols:
            raise InputError("give --symbols or --modulation, not both")
        if self.ofdm_symbols and not self.modulation:
            raise InputError(
                "--ofdm-symbols goes with --modulation; a file's symbols have a time axis"
            )

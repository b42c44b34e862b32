"""Whether a channel outlasts the cyclic prefix."""

import bisect
import math
import warnings

import torch
from torch import Tensor

from unfolded_ce.channel.operators import Channel, SubcarrierChannel
from unfolded_ce.errors import ChannelWarning, InputError
from unfolded_ce.link.settings import EARLY
from unfolded_ce.link.transmitter import Transmitter
from unfolded_ce.signal.alphabet import squared_modulus

# Interference over the signal. The first is below any MSE that matters, and the second is too much
# to leave out of a result.
NEGLIGIBLE, SEVERE = 10**-4.5, 10**-2.0


def _delay_profile(channel: Channel) -> tuple[Tensor, Tensor]:
    """Delays in samples, and the share of a link's power at each, for the users on average."""
    if isinstance(channel, SubcarrierChannel):
        power = channel.delay_powers()
        count = power.shape[1]
        delays = torch.fft.fftfreq(count, dtype=torch.float64) * channel.subcarriers
    else:
        power = squared_modulus(channel.coefficients).sum(-1)
        delays = torch.arange(power.shape[1], dtype=torch.float64)
    shares = power / power.sum(1, keepdim=True).clamp_min(1e-300)  # [B, delays, K]
    return delays, shares.mean((0, 2))


def check_prefix(transmitter: Transmitter, channel: Channel) -> None:
    """Say so if the `channel` lets one OFDM symbol disturb the next.

    That is simulated for taps. It cannot be for a response, so there much of it is refused.
    """
    delays, shares = _delay_profile(channel)
    as_response = isinstance(channel, SubcarrierChannel)
    if as_response:
        # The users' timing follows the channel. Its transform resolves delays only so finely.
        blur = 2 * channel.subcarriers / len(delays)
        delays = (delays - delays[shares.argmax()]).abs() - blur

    def interference(prefix: int) -> float:
        """A tap that is n samples late loses n of its own symbol's, and brings n of the last."""
        late = (delays - (prefix - EARLY)).clamp_min(0)
        return float(2 * (shares * late).sum() / channel.subcarriers)

    found = interference(transmitter.prefix)
    if found <= NEGLIGIBLE:
        return
    prefixes = range(channel.subcarriers + EARLY + 1)
    enough = bisect.bisect(prefixes, False, key=lambda prefix: interference(prefix) <= NEGLIGIBLE)
    cause = (
        f"the channel outlasts the prefix of {transmitter.prefix} samples, so OFDM symbols "
        f"interfere at about {10 * math.log10(found):.0f} dB"
    )
    remedy = f"--prefix {enough} would hold it"
    if as_response and found > SEVERE:
        raise InputError(f"{cause}, which a response per subcarrier cannot show; {remedy}")
    counted = "which the results leave out" if as_response else "which the MSE includes"
    warnings.warn(f"{cause}, {counted}; {remedy}", ChannelWarning, stacklevel=1)
